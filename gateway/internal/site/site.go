// Package site is a gateway's own side: its device, its LANs and its in-process sockets.
// It learns what each of them wants, and moves packets among them and the overlay.
package site

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/membership"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/internal/endpoint"
)

// Config connects a Site to the rest of the gateway.
type Config struct {
	// Overlay is the netstack plugin.
	Overlay stack.LinkEndpoint
	// Want is told when what the whole site wants of a group changes.
	Want          func(group netip.Addr, filter interest.Filter)
	QueryInterval time.Duration
	// IGMP and MLD are the versions of our queries on LANs.
	IGMP, MLD membership.Version
	// GuardReflections turns on the defence against third-party reflectors.
	GuardReflections bool

	Drops    *drops.Counters
	Problems *problems.Board
}

// Site joins some ports to the overlay.
type Site struct {
	config      Config
	ports       []*Port // the first gets the unicast
	overlay     *Port
	scope       atomic.Pointer[Scope]
	reflections *reflections // nil if not guarded
	idleBatches sync.Pool
	lastWarning atomic.Int64 // about a dropped packet, in seconds since 1970

	stop    context.CancelFunc
	ticking sync.WaitGroup

	mu        sync.Mutex // guards the ports' routers, and what follows
	announced map[netip.Addr]interest.Filter
}

// New returns a site with no ports. Add them, and then call Start.
func New(config Config, scope *Scope) *Site {
	s := &Site{config: config, announced: map[netip.Addr]interest.Filter{}}
	s.overlay = &Port{site: s, endpoint: config.Overlay}
	s.idleBatches.New = func() any { return &batch{lists: make([]stack.PacketBufferList, len(s.ports))} }
	s.scope.Store(scope)
	if config.GuardReflections {
		s.reflections = newReflections()
	}
	return s
}

// Start attaches to the ports and the overlay, and begins to query.
func (s *Site) Start() {
	for _, p := range append([]*Port{s.overlay}, s.ports...) {
		p.endpoint.Attach(endpoint.Receiver(func(packets stack.PacketBufferList) { s.carry(p, packets) }))
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.ticking.Go(func() {
		ticker := time.NewTicker(100 * time.Millisecond)
		defer ticker.Stop()
		for {
			s.withRouters(func(now time.Time) {
				for _, p := range s.ports {
					p.advance(now)
				}
			})
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
			}
		}
	})
}

// Close stops the queries. The endpoints are their owner's to close.
func (s *Site) Close() {
	s.stop()
	s.ticking.Wait()
}

// Scope returns the scope in force.
func (s *Site) Scope() *Scope { return s.scope.Load() }

// SetScope replaces the scope, and asks the hosts about any groups that are new in it.
func (s *Site) SetScope(scope *Scope) {
	s.withRouters(func(now time.Time) {
		s.scope.Store(scope)
		for _, p := range s.ports {
			for _, router := range p.routers {
				router.Refresh(now)
			}
			p.announceAll()
		}
	})
}

// withRouters runs under the lock, and afterwards sends the queries that arose:
// writing to a port may bring a report straight back.
func (s *Site) withRouters(work func(now time.Time)) {
	s.mu.Lock()
	work(time.Now())
	var queries []stack.PacketBufferList
	for _, p := range s.ports {
		queries, p.queries = append(queries, p.queries), stack.PacketBufferList{}
	}
	s.mu.Unlock()
	for i, p := range s.ports {
		p.write(&queries[i])
	}
}

// announce tells the overlay what our forwarding ports want of a group. The caller holds the lock.
func (s *Site) announce(group netip.Addr) {
	var union interest.Filter
	if s.scope.Load().Carries(group) {
		for _, p := range s.ports {
			if p.forwarding.Load() {
				union = union.Union(p.filter(group))
			}
		}
	}
	if union.Equal(s.announced[group]) {
		return
	}
	if s.announced[group] = union; union.Empty() {
		delete(s.announced, group)
	}
	s.config.Want(group, union)
}
