package site

import (
	"net/netip"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/site/lan"
	"github.com/ibfgw/ibfgw/gateway/internal/site/membership"
	"github.com/ibfgw/ibfgw/gateway/internal/site/pim"
	"github.com/ibfgw/ibfgw/internal/endpoint"
)

// hostShare keeps one host on a LAN from filling the table that all share.
const hostShare = 5000

// speaker takes part in a port's control protocols, in one IP version. The site's lock guards it.
//
//	          router  reporter  pim
//	device    yes
//	LAN       yes     yes       yes
//	upstream          yes
type speaker struct {
	port     *port
	address  netip.Addr
	router   *membership.Router
	reporter *membership.Reporter
	pim      *pim.Router

	reporting bool
	greeting  greeting
	// The times of our last and next advertisement to snooping switches.
	advertised, advertise time.Time
}

// addSpeakers adds those for IPv4 and IPv6.
func (p *port) addSpeakers(ipv4, linkLocal netip.Addr, now time.Time) {
	config := &p.site.config
	p.speakers = []*speaker{
		p.newSpeaker(ipv4, membership.Version(NewestIGMP-config.IGMPVersion), now),
		p.newSpeaker(linkLocal, membership.Version(NewestMLD-config.MLDVersion), now),
	}
}

func (p *port) newSpeaker(address netip.Addr, versionOnLAN membership.Version, now time.Time) *speaker {
	s := &speaker{port: p, address: address}
	carries := func(group netip.Addr) bool { return p.site.scope.Load().Carries(group) }
	routing := membership.Config{
		QueryInterval: p.site.config.QueryInterval, Carries: carries, Send: s.query,
		Changed: func(group netip.Addr, _ interest.Filter) { s.reconsider(group) }, Refused: p.refused, Mismatched: p.mismatched,
	}
	if p.shared() {
		s.greeting = newGreeting(now)
		s.reporter = membership.NewReporter(membership.ReporterConfig{Version: versionOnLAN, Deferential: p.kind == kindLAN, Send: s.send, Blunted: p.blunted}, address)
	}
	if p.kind == kindLAN {
		routing.HostShare, routing.Version, routing.Unanswered = hostShare, versionOnLAN, p.unanswered
		s.pim = pim.NewRouter(pim.Config{Silent: !p.site.speaksPIM(p.name), Carries: carries, Send: s.send, Changed: s.reconsider, Refused: p.refusedPIM})
	}
	if p.kind != kindUpstream {
		s.router = membership.NewRouter(routing, address)
	}
	return s
}

func (p *port) speakerFor(address netip.Addr) *speaker {
	for _, s := range p.speakers {
		if s.address.Is4() == address.Is4() {
			return s
		}
	}
	return nil
}

// readdress follows a LAN's addresses.
func (s *speaker) readdress(state lan.State) {
	before := s.address
	if s.address = state.LinkLocal; before.Is4() {
		s.address = state.IPv4
	}
	if s.reporter.Address = s.address; s.router == nil {
		return
	}
	s.router.Address, s.pim.Address, s.pim.Others = s.address, s.address, nil
	for _, prefix := range state.Addresses {
		if other := prefix.Addr(); other != s.address && other.Is4() == s.address.Is4() {
			s.pim.Others = append(s.pim.Others, other)
		}
	}
	if s.address != before {
		s.pim.Greet()
	}
}

func (s *speaker) send(packet []byte) { s.port.outbox.PushBack(endpoint.Copy(packet)) }

func (s *speaker) query(query membership.Query) {
	// Other routers keep our joins only if we answer our own queries too.
	if s.send(query.Marshal(s.address)); s.reporter != nil {
		s.reporter.Receive(s.address, query, time.Now())
	}
}

// reconsider brings what the port wants of a group into line with all that we know.
func (s *speaker) reconsider(group netip.Addr) {
	filter := s.router.Filter(group)
	if s.pim != nil {
		filter = filter.Union(s.pim.Filter(group))
	} else {
		filter = filter.Union(s.port.site.unreported.Filter(group))
	}
	s.port.setWanted(group, filter)
}

// TakeControl implements lan.Port.
func (p *port) TakeControl(packet []byte, fromFellow bool) bool {
	class := classOf(packet)
	switch class {
	case classMembership:
		p.heardMembership(packet, fromFellow)
	case classPIM:
		p.heardPIM(packet, fromFellow)
	}
	return class == classMembership || class == classPIM
}

func (p *port) heardMembership(packet []byte, fromFellow bool) {
	message, sound := membership.Parse(packet)
	if !sound {
		p.site.config.Drops.Count(drops.MembershipMalformed)
		return
	}
	if fromFellow {
		message.Records = nil // it reports what the overlay wants, so a group would hold itself up for ever
	}
	p.site.locked(func(now time.Time) {
		if s := p.speakerFor(message.From); s != nil {
			s.heard(message, now)
		}
	})
}

func (s *speaker) heard(message membership.Message, now time.Time) {
	s.greeting.heard = true
	if s.reporter != nil && message.Query != nil {
		s.reporter.Receive(message.From, *message.Query, now)
	}
	if s.router == nil {
		return
	}
	if message.Solicits {
		s.advertise = s.advertised.Add(time.Second)
	}
	s.router.Receive(message, now)
	for _, record := range message.Records {
		s.port.noteJoin(message.From, record.Group, !record.Leaves(), now)
		if s.port.kind == kindDevice {
			s.port.site.unreported.Reported(record.Group, now)
		}
	}
}

func (p *port) heardPIM(packet []byte, fromFellow bool) {
	message, sound := pim.Parse(packet)
	if !sound {
		p.site.config.Drops.Count(drops.MembershipMalformed)
		return
	}
	p.site.locked(func(now time.Time) {
		if s := p.speakerFor(message.From); s != nil && s.pim != nil {
			s.pim.Receive(message, fromFellow, now)
		}
	})
}

// advance runs the timers.
func (s *speaker) advance(now time.Time) {
	if s.greeting.due(now) {
		s.greet(now)
	}
	if s.pim != nil {
		if s.pim.Advance(now); !now.Before(s.advertise) {
			s.advertised, s.advertise = now, now.Add(membership.AdvertisementInterval)
			s.send(membership.Advertisement(s.address, s.port.site.config.QueryInterval))
		}
	}
	if s.router != nil {
		s.router.Advance(now)
	}
	s.decideOnReporting()
}

// rescope asks the link about the groups that a reload may have added.
func (s *speaker) rescope(now time.Time) {
	if s.router != nil {
		s.router.Refresh(now)
	}
	if s.pim != nil {
		s.pim.Reintroduce()
	}
	s.reportAll()
}

// greet says again all that a link needs to hear from a newcomer.
func (s *speaker) greet(now time.Time) {
	if s.reporter.Repeat(now); s.router != nil {
		s.advertise = now
		s.router.Ask()
		s.pim.Reintroduce()
	}
}

// resign takes back all that we have asked of a LAN's routers and switches.
func (s *speaker) resign() {
	if s.pim != nil {
		s.pim.Resign()
		s.send(membership.Termination(s.address))
	}
	for group := range s.port.joined.byGroup {
		if group.Is4() == s.address.Is4() {
			s.reporter.Set(group, interest.Filter{})
		}
	}
}
