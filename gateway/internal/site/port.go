package site

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/site/lan"
)

// kind is what lies behind a port.
type kind int

const (
	kindOverlay kind = iota
	kindSockets      // in our own process
	kindDevice
	kindLAN
	kindUpstream // a LAN from which we only take
)

// port is one attachment of the site.
type port struct {
	site     *Site
	index    int
	name     string
	kind     kind
	endpoint stack.LinkEndpoint
	lan      *lan.LAN                  // nil unless it is shared
	state    atomic.Pointer[lan.State] // any other port is always forwarding

	wanted filters // by those behind it
	joined filters // by us there, for everyone else

	// The site's lock guards these.
	speakers []*speaker // for IPv4 and IPv6, or none
	outbox   stack.PacketBufferList
}

// addPort adds a port that wants nothing yet. The caller gives it its endpoint.
func (s *Site) addPort(name string, kind kind) *port {
	p := &port{site: s, index: len(s.ports), name: name, kind: kind}
	p.state.Store(&lan.State{Forwarding: !p.shared()})
	s.ports = append(s.ports, p)
	return p
}

// shared reports whether other hosts, routers and gateways may be on the port's link.
func (p *port) shared() bool { return p.kind == kindLAN || p.kind == kindUpstream }

func (p *port) forwarding() bool { return p.state.Load().Forwarding }

// want states what a port with no speakers wants of a group.
func (p *port) want(group netip.Addr, filter interest.Filter) {
	p.site.locked(func(time.Time) { p.setWanted(group, filter) })
}

func (p *port) setWanted(group netip.Addr, filter interest.Filter) {
	p.wanted.set(group, filter)
	p.site.announce(group)
}

func (p *port) announceAll() {
	for group := range p.wanted.byGroup {
		p.site.announce(group)
	}
}

// write sends the packets and releases them.
func (p *port) write(packets *stack.PacketBufferList) {
	if packets.Len() > 0 {
		written, _ := p.endpoint.WritePackets(*packets) // the count says all that the error would
		p.site.config.Drops.Add(drops.DeviceRefused, packets.Len()-written)
		packets.Reset()
	}
}

// filters is a table that the data path reads. Writers hold the site's lock too, so that is enough to range over it.
type filters struct {
	mu      sync.RWMutex
	byGroup map[netip.Addr]interest.Filter
}

func (f *filters) get(group netip.Addr) interest.Filter {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.byGroup[group]
}

func (f *filters) set(group netip.Addr, filter interest.Filter) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.byGroup == nil {
		f.byGroup = map[netip.Addr]interest.Filter{}
	}
	if f.byGroup[group] = filter; filter.Empty() {
		delete(f.byGroup, group)
	}
}
