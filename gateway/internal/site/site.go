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

	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/site/bridge"
	"github.com/ibfgw/ibfgw/gateway/internal/site/hostroutes"
	"github.com/ibfgw/ibfgw/gateway/internal/site/lan"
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
	// GuardReflections turns on the defence against third-party reflectors.
	GuardReflections bool

	Drops    *drops.Counters
	Problems *problems.Board
}

// Site joins some ports to the overlay.
type Site struct {
	config      Config
	ports       []*port // the first gets the unicast
	scope       atomic.Pointer[Scope]
	reflections *reflections // nil if not guarded
	idleBatches sync.Pool
	lastWarning atomic.Int64 // about a dropped packet, in seconds since 1970

	device  *tun.Device       // nil in userspace mode
	routes  *hostroutes.Table // likewise
	host    *userspace.Host
	bridges *bridge.Bridges
	lans    []*lan.LAN

	stop    context.CancelFunc
	ticking sync.WaitGroup

	mu        sync.Mutex // guards the ports' routers, and what follows
	announced map[netip.Addr]interest.Filter
}

// Open sets up the device and the in-process host. Add any LANs and bridges, and then call Start.
func Open(config Config, scope *Scope) (*Site, error) {
	s := &Site{config: config, stop: func() {}, announced: map[netip.Addr]interest.Filter{}}
	s.idleBatches.New = func() any { return &batch{lists: make([]stack.PacketBufferList, len(s.ports))} }
	s.scope.Store(scope)
	if config.GuardReflections {
		s.reflections = newReflections()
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

// Close stops the queries, closes every socket, and takes back whatever was added to the host.
func (s *Site) Close() error {
	s.stop()
	s.ticking.Wait()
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
	s.withRouters(func(now time.Time) {
		s.scope.Store(scope)
		for _, p := range s.ports {
			for _, router := range p.routers {
				router.Refresh(now)
			}
			p.announceAll()
		}
	})
	if s.routes != nil {
		s.routes.Retry()
	}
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
	s.config.Overlay.Want(group, union)
}
