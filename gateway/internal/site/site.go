// Package site is a gateway's own side: its device, its LANs and its in-process sockets.
// It learns what each of them wants, and moves packets among them and the overlay.
// It owns the packages beneath it, and they know nothing of it.
package site

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/site/bridge"
	"github.com/ibfgw/ibfgw/gateway/internal/site/hostroutes"
	"github.com/ibfgw/ibfgw/gateway/internal/site/unreported"
	"github.com/ibfgw/ibfgw/gateway/internal/site/userspace"
	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/tun"
)

// Overlay is where packets and memberships leave the site.
type Overlay interface {
	// FromSite borrows packets that may enter the overlay.
	FromSite(packets stack.PacketBufferList)
	// Want is told when what the whole site wants of a group changes.
	Want(group netip.Addr, filter interest.Filter)
	// SignHello signs a LAN's hello as our run.
	SignHello(hello []byte) []byte
}

// Config connects a Site to the rest of the gateway.
type Config struct {
	Overlay Overlay

	// Self is how other gateways on a LAN know us.
	Self linkstate.Run
	// Device is nil in userspace mode.
	Device    *Device
	MTU       int
	Addresses []netip.Prefix

	QueryInterval time.Duration
	// IGMPVersion and MLDVersion are those of our queries on LANs.
	IGMPVersion, MLDVersion int
	// PIM names the LANs on which to take routers' joins.
	PIM []string
	// GuardReflections turns on the defence against third-party reflectors.
	GuardReflections bool

	Drops    *drops.Counters
	Problems *problems.Board
}

// Site joins some ports to the overlay.
type Site struct {
	config      Config
	ports       []*port // the first gets the unicast
	shared      []*port // those of them that are LANs or upstreams
	scope       atomic.Pointer[Scope]
	view        atomic.Pointer[View]
	loops       *loopGuard // nil if not guarded
	fragments   fragmentPorts
	uncarried   *uncarried
	watchers    watchers
	icmpRate    *rate.Limiter
	idleBatches sync.Pool
	warnings    struct{ foreign, reflector, masquerade, blunted throttle }

	device  *tun.Device       // nil in userspace mode
	routes  *hostroutes.Table // likewise
	host    *userspace.Host
	bridges *bridge.Bridges

	stop  context.CancelFunc
	tasks sync.WaitGroup

	mu         sync.Mutex // guards the ports' speakers, and what follows
	announced  map[netip.Addr]interest.Filter
	demand     map[netip.Addr]interest.Filter // of the other sites
	unreported unreported.Joins
}

// A gateway sends this many ICMP errors a second, and at once.
const icmpPerSecond = 100

// Open sets up the device and the in-process host. Add any LANs and bridges, and then call Start.
func Open(config Config, scope *Scope) (*Site, error) {
	s := &Site{
		config: config, stop: func() {}, uncarried: newUncarried(), icmpRate: rate.NewLimiter(icmpPerSecond, icmpPerSecond),
		announced: map[netip.Addr]interest.Filter{}, demand: map[netip.Addr]interest.Filter{},
	}
	s.view.Store(&View{Map: uncharted{}, Own: config.Addresses})
	s.idleBatches.New = func() any { return &batch{lists: make([]stack.PacketBufferList, len(s.ports))} }
	s.scope.Store(scope)
	if config.GuardReflections {
		s.loops = newLoopGuard()
	}
	if err := s.openDevice(); err != nil {
		return nil, err
	}
	if err := s.openHost(); err != nil {
		_ = s.closeDevice() // the first error is the one to mend
		return nil, err
	}
	return s, nil
}

// Start attaches to the ports, and begins to query.
func (s *Site) Start() {
	for _, p := range s.ports {
		p.endpoint.Attach(endpoint.Receiver(func(packets stack.PacketBufferList) { s.carry(p, packets, s.loops) }))
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.announceBroadcasts(nil, s.scope.Load().Broadcast)
	s.tasks.Go(func() { s.runTimers(ctx) })
	if s.device != nil {
		s.followHostJoins(ctx, s.ports[0])
	}
	if s.loops != nil {
		s.tasks.Go(func() { s.runTrials(ctx, s.loops) })
	}
	if len(s.shared) > 0 {
		s.tasks.Go(func() { s.watchOverlaps(ctx) })
	}
}

func (s *Site) runTimers(ctx context.Context) {
	for running := true; running; running = sleep(ctx, 100*time.Millisecond) {
		s.locked(func(now time.Time) {
			for _, p := range s.ports {
				for _, speaker := range p.speakers {
					speaker.advance(now)
				}
			}
		})
	}
}

// sleep reports false if the context ended first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// Close stops the queries, closes every socket, and takes back whatever was added to the host.
func (s *Site) Close() error {
	s.stop()
	s.tasks.Wait()
	s.bridges.Close()
	s.host.Close()
	return s.closeDevice()
}

// SetAddresses replaces the addresses of the device and of the in-process host.
func (s *Site) SetAddresses(addresses []netip.Prefix) error {
	if s.device != nil {
		if err := s.device.SetAddresses(addresses); err != nil {
			return err
		}
	}
	return s.host.SetAddresses(addresses)
}

// SetScope replaces the scope, and asks the hosts about any groups that are new in it.
// The next SetView tries again the routes that were withheld.
func (s *Site) SetScope(scope *Scope) {
	s.locked(func(now time.Time) {
		s.announceBroadcasts(s.scope.Swap(scope).Broadcast, scope.Broadcast)
		for _, p := range s.ports {
			for _, speaker := range p.speakers {
				speaker.rescope(now)
			}
			p.announceAll()
		}
	})
	if s.routes != nil {
		s.routes.Retry()
	}
}

// locked runs under the lock, and afterwards sends the control messages that arose:
// writing to a port may bring an answer straight back.
func (s *Site) locked(work func(now time.Time)) {
	s.mu.Lock()
	now := time.Now()
	work(now)
	outboxes := make([]stack.PacketBufferList, len(s.ports))
	for i, p := range s.ports {
		for _, speaker := range p.speakers {
			if speaker.reporter != nil {
				speaker.reporter.Advance(now)
			}
		}
		outboxes[i], p.outbox = p.outbox, stack.PacketBufferList{}
	}
	s.mu.Unlock()
	for i, p := range s.ports {
		p.write(&outboxes[i])
	}
}

// announce tells the overlay, and the routers of our other ports, what our forwarding ports want of a group. The caller holds the lock.
func (s *Site) announce(group netip.Addr) {
	if union := s.wantedBeside(nil, group); !union.Equal(s.announced[group]) {
		if s.announced[group] = union; union.Empty() {
			delete(s.announced, group)
		}
		s.config.Overlay.Want(group, union)
	}
	s.joinForOthers(group)
}

func (s *Site) wantedBeside(except *port, group netip.Addr) (union interest.Filter) {
	if s.scope.Load().Carries(group) {
		for _, p := range s.ports {
			if p != except && p.forwarding() {
				union = union.Union(p.wanted.get(group))
			}
		}
	}
	return union
}
