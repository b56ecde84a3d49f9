// Package pim is as much of a PIM router as an origin of streams needs: hellos, and
// source-specific joins and prunes, which it turns into memberships.
//
// Section numbers are those of RFC 7761. It does no I/O and reads no clock.
package pim

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
)

// The timers of section 4.11.
const (
	helloPeriod = 30 * time.Second
	helloHold   = 105 * time.Second
	// overrideInterval is how long other routers have to object to a prune.
	overrideInterval = 3 * time.Second
	// helloSpacing bounds the hellos that newcomers can call forth.
	helloSpacing = 200 * time.Millisecond
)

// The limits, for each interface and family.
const (
	MaxNeighbours      = 256
	MaxChannels        = 100_000
	MaxSourcesPerGroup = 256
	maxAddresses       = 32 // of one router
)

// Refusal is why a message, or a part of one, has no effect.
type Refusal int

// The refusals.
const (
	Stranger   Refusal = iota // a join from a router that has sent no hello (section 4.5)
	SharedTree                // a join for any source, which needs a rendezvous point
	NotCarried
	PastLimit
)

// Config connects a Router to its interface. The router calls the functions from its methods.
type Config struct {
	// Silent makes it send nothing and take no joins. It then only knows its neighbours.
	Silent  bool
	Carries func(group netip.Addr) bool
	Send    func(packet []byte)
	Changed func(group netip.Addr)
	Refused func(why Refusal, router, group netip.Addr)
}

// Router is the state of one family on one interface. It is not safe for concurrent use.
type Router struct {
	config Config
	// Address is the one that our hellos come from, and Others are the rest on the link.
	Address netip.Addr
	Others  []netip.Addr

	generation           uint32
	lastHello, nextHello time.Time
	neighbours           map[netip.Addr]neighbour

	groups    map[netip.Addr]map[netip.Addr]join // then by source
	channels  int
	nextLapse time.Time // no join ends before this; zero if there is none
}

type neighbour struct {
	Hello
	until  time.Time
	fellow bool
}

// join is the state of section 4.5.3. A prune shortens it, and another router's join undoes that.
type join struct{ until, prunedAt time.Time }

func (j join) end() time.Time {
	if !j.prunedAt.IsZero() && j.prunedAt.Before(j.until) {
		return j.prunedAt
	}
	return j.until
}

// NewRouter returns a router that says hello at the first Advance.
func NewRouter(config Config) *Router {
	return &Router{config: config, generation: rand.Uint32(), neighbours: map[netip.Addr]neighbour{}, groups: map[netip.Addr]map[netip.Addr]join{}}
}

// Routers returns the neighbours that are not gateways, in order.
func (r *Router) Routers() (routers []netip.Addr) {
	for address, n := range r.neighbours {
		if !n.fellow {
			routers = append(routers, address)
		}
	}
	slices.SortFunc(routers, netip.Addr.Compare)
	return routers
}

// Filter returns what the routers want of a group.
func (r *Router) Filter(group netip.Addr) interest.Filter {
	return interest.Filter{Sources: slices.SortedFunc(maps.Keys(r.groups[group]), netip.Addr.Compare)}
}

// Receive takes in a message from the link. A fellow is another gateway of our overlay.
func (r *Router) Receive(message Message, fellow bool, now time.Time) {
	if message.Hello != nil {
		r.heardHello(message.From, *message.Hello, fellow, now)
	}
	if m := message.JoinPrune; m != nil && !r.config.Silent && r.answersFor(m.Upstream) {
		r.heardJoinPrune(message.From, m, now)
	}
}

func (r *Router) heardHello(from netip.Addr, hello Hello, fellow bool, now time.Time) {
	known, is := r.neighbours[from]
	switch {
	case hello.HoldTime == 0:
		delete(r.neighbours, from)
	case !is && len(r.neighbours) >= MaxNeighbours:
		r.config.Refused(PastLimit, from, netip.Addr{})
	default:
		hello.Addresses = slices.Clone(hello.Addresses[:min(len(hello.Addresses), maxAddresses)])
		r.neighbours[from] = neighbour{hello, holdUntil(now, hello.HoldTime), fellow}
		if !is || known.Generation != hello.Generation {
			r.Greet() // it cannot join through us until it has heard us (section 4.3.1)
		}
	}
}

func holdUntil(now time.Time, holdTime time.Duration) time.Time {
	if holdTime == forever {
		return now.AddDate(100, 0, 0)
	}
	return now.Add(holdTime)
}

// answersFor includes our fellows' addresses: a router's next hop need not be the gateway that forwards.
func (r *Router) answersFor(upstream netip.Addr) bool {
	for address, n := range r.neighbours {
		if n.fellow && (address == upstream || slices.Contains(n.Addresses, upstream)) {
			return true
		}
	}
	return upstream == r.Address || slices.Contains(r.Others, upstream)
}

func (r *Router) heardJoinPrune(from netip.Addr, m *JoinPrune, now time.Time) {
	if _, known := r.neighbours[from]; !known {
		r.config.Refused(Stranger, from, netip.Addr{})
		return
	}
	for _, group := range m.SharedTrees {
		r.config.Refused(SharedTree, from, group)
	}
	for _, channel := range m.Joins {
		r.join(from, channel, holdUntil(now, m.HoldTime))
	}
	prunedAt := now
	if len(r.Routers()) > 1 {
		prunedAt = now.Add(overrideInterval)
	}
	for _, channel := range m.Prunes {
		if j, joined := r.groups[channel.Group][channel.Source]; joined && j.prunedAt.IsZero() {
			r.set(channel, join{j.until, prunedAt})
		}
	}
}

func (r *Router) join(from netip.Addr, channel Channel, until time.Time) {
	j, joined := r.groups[channel.Group][channel.Source]
	switch {
	case !r.config.Carries(channel.Group):
		r.config.Refused(NotCarried, from, channel.Group)
	case joined:
		if until.Before(j.until) {
			until = j.until
		}
		r.set(channel, join{until: until})
	case r.channels >= MaxChannels || len(r.groups[channel.Group]) >= MaxSourcesPerGroup:
		r.config.Refused(PastLimit, from, channel.Group)
	default:
		r.channels++
		r.set(channel, join{until: until})
		r.config.Changed(channel.Group)
	}
}

func (r *Router) set(channel Channel, j join) {
	if r.groups[channel.Group] == nil {
		r.groups[channel.Group] = map[netip.Addr]join{}
	}
	r.groups[channel.Group][channel.Source] = j
	r.watch(j)
}

func (r *Router) watch(j join) {
	if r.nextLapse.IsZero() || j.end().Before(r.nextLapse) {
		r.nextLapse = j.end()
	}
}

// Greet has the next Advance say hello, unless one has only just gone.
func (r *Router) Greet() { r.nextHello = r.lastHello.Add(helloSpacing) }

// Reintroduce is Greet as after a restart, which makes the routers send their joins again.
func (r *Router) Reintroduce() {
	r.generation++
	r.Greet()
}

// Resign tells the routers that we are gone.
func (r *Router) Resign() { r.sayHello(0) }

func (r *Router) sayHello(holdTime time.Duration) {
	if !r.config.Silent && r.Address.IsValid() && !r.Address.IsUnspecified() {
		r.config.Send(Hello{holdTime, r.generation, r.Others}.Marshal(r.Address))
	}
}

// Advance runs the timers. Call it about ten times a second; it is cheap while none is due.
func (r *Router) Advance(now time.Time) {
	if !now.Before(r.nextHello) {
		r.lastHello, r.nextHello = now, now.Add(helloPeriod)
		r.sayHello(helloHold)
	}
	maps.DeleteFunc(r.neighbours, func(_ netip.Addr, n neighbour) bool { return !now.Before(n.until) })
	if r.nextLapse.IsZero() || now.Before(r.nextLapse) {
		return
	}
	r.nextLapse = time.Time{}
	for group, sources := range r.groups {
		before := len(sources)
		for source, j := range sources {
			if now.Before(j.end()) {
				r.watch(j)
			} else {
				delete(sources, source)
			}
		}
		if r.channels -= before - len(sources); len(sources) == 0 {
			delete(r.groups, group)
		}
		if len(sources) < before {
			r.config.Changed(group)
		}
	}
}
