package site

import (
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/site/lan"
	"github.com/ibfgw/ibfgw/gateway/internal/site/membership"
	"github.com/ibfgw/ibfgw/internal/endpoint"
)

// hostShare keeps one host on a LAN from filling the table that all share.
const hostShare = 5000

// port is one attachment of the site.
type port struct {
	site       *Site
	name       string
	endpoint   stack.LinkEndpoint
	shared     bool // a LAN, which other routers and gateways may serve too
	forwarding atomic.Bool

	// The site's lock guards these.
	routers           []*membership.Router // IGMP and MLD, or none
	queries           stack.PacketBufferList
	nextAdvertisement time.Time

	mu     sync.RWMutex // writers hold the site's lock too
	wanted map[netip.Addr]interest.Filter
}

// addPort adds a port that wants nothing yet. The caller gives it its endpoint.
func (s *Site) addPort(name string) *port {
	p := &port{site: s, name: name, wanted: map[netip.Addr]interest.Filter{}}
	p.forwarding.Store(true)
	s.ports = append(s.ports, p)
	return p
}

func (p *port) addRouters(linkLocal netip.Addr) {
	p.addRouter(netip.IPv4Unspecified(), membership.Version(NewestIGMP-p.site.config.IGMPVersion))
	p.addRouter(linkLocal, membership.Version(NewestMLD-p.site.config.MLDVersion))
}

func (p *port) addRouter(address netip.Addr, versionOnLAN membership.Version) {
	var router *membership.Router
	config := membership.Config{
		QueryInterval: p.site.config.QueryInterval,
		Carries:       func(group netip.Addr) bool { return p.site.scope.Load().Carries(group) },
		Send:          func(query membership.Query) { p.queries.PushBack(endpoint.Copy(query.Marshal(router.Address))) },
		Changed:       p.setFilter, Refused: p.refused, Mismatched: p.mismatched,
	}
	if p.shared {
		config.HostShare, config.Version = hostShare, versionOnLAN
	}
	router = membership.NewRouter(config, address)
	p.routers = append(p.routers, router)
}

// SetLAN implements lan.Port.
func (p *port) SetLAN(before, state lan.State) {
	p.site.withRouters(func(time.Time) {
		if state.Attachment != before.Attachment {
			for group := range p.wanted {
				p.setFilter(group, interest.Filter{})
			}
			if p.routers, p.nextAdvertisement = nil, (time.Time{}); state.Attachment != 0 {
				p.addRouters(state.LinkLocal)
			}
		}
		if p.routers != nil {
			p.routers[0].Address, p.routers[1].Address = state.IPv4, state.LinkLocal
		}
		if p.forwarding.Swap(state.Forwarding) != state.Forwarding {
			p.announceAll()
		}
	})
}

// want states what a port with no routers wants of a group.
func (p *port) want(group netip.Addr, filter interest.Filter) {
	p.site.withRouters(func(time.Time) { p.setFilter(group, filter) })
}

// Queriers implements lan.Port.
func (p *port) Queriers() (queriers []netip.Addr) {
	p.site.withRouters(func(time.Time) {
		for _, router := range p.routers {
			queriers = append(queriers, router.Querier())
		}
	})
	return queriers
}

func (p *port) advance(now time.Time) {
	advertise := p.shared && !now.Before(p.nextAdvertisement)
	if advertise {
		p.nextAdvertisement = now.Add(membership.AdvertisementInterval)
	}
	for _, router := range p.routers {
		if advertise {
			p.queries.PushBack(endpoint.Copy(membership.Advertisement(router.Address, p.site.config.QueryInterval)))
		}
		router.Advance(now)
	}
}

func (p *port) heardMembership(packet []byte) {
	message, sound := membership.Parse(packet)
	if !sound {
		p.site.config.Drops.Count(drops.MembershipMalformed)
		return
	}
	p.site.withRouters(func(now time.Time) {
		for _, router := range p.routers {
			if router.Address.Is4() == message.From.Is4() {
				router.Receive(message, now)
			}
		}
	})
}

func (p *port) refused(reason drops.Reason, host, group netip.Addr) {
	p.site.config.Drops.Count(reason)
	kind, text := problems.Limit, fmt.Sprintf("%v on %s joins more groups or sources than the limits allow; further joins are ignored", host, p.name)
	if reason == drops.MembershipAnySource {
		kind, text = problems.Site, fmt.Sprintf("%v on %s joined %v without naming a source, which that range does not allow; name one, or use a group in 239.0.0.0/8 or ff05::/16", host, p.name, group)
	}
	p.site.config.Problems.Report(kind, host.String(), text)
}

func (p *port) mismatched(router netip.Addr, theirs, ours membership.Version) {
	key := "mld_version"
	if router.Is4() {
		key = "igmp_version"
	}
	p.site.config.Problems.Report(problems.Site, router.String(), fmt.Sprintf(
		"%v on %s queries in %s, and we in %s; a LAN's routers must agree, and only the newest version can name sources, so change that router or set %s",
		router, p.name, theirs.Name(router), ours.Name(router), key))
}

func (p *port) setFilter(group netip.Addr, filter interest.Filter) {
	p.mu.Lock()
	if p.wanted[group] = filter; filter.Empty() {
		delete(p.wanted, group)
	}
	p.mu.Unlock()
	p.site.announce(group)
}

func (p *port) announceAll() {
	for group := range p.wanted {
		p.site.announce(group)
	}
}

func (p *port) filter(group netip.Addr) interest.Filter {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.wanted[group]
}

// write sends the packets and releases them.
func (p *port) write(packets *stack.PacketBufferList) {
	if packets.Len() > 0 {
		written, _ := p.endpoint.WritePackets(*packets) // the count says all that the error would
		p.site.config.Drops.Add(drops.DeviceRefused, packets.Len()-written)
		packets.Reset()
	}
}
