package site

import (
	"net/netip"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// Toward routers and switches that are not ours, a port is also a host that joins what everyone else wants (RFC 4605).

// SetDemand notes what all other sites together want of some groups.
func (s *Site) SetDemand(demand map[netip.Addr]interest.Filter) {
	s.locked(func(time.Time) {
		for group, filter := range demand {
			if s.demand[group] = filter; filter.Empty() {
				delete(s.demand, group)
			}
			s.joinForOthers(group)
		}
	})
}

func (s *Site) joinForOthers(group netip.Addr) {
	for _, p := range s.ports {
		if speaker := p.speakerFor(group); speaker != nil && speaker.reporting {
			speaker.report(group)
		}
	}
}

// decideOnReporting spares a LAN on which we are the only router. Its switches send the querier everything.
func (s *speaker) decideOnReporting() {
	needed := s.reporter != nil && s.port.forwarding() && (s.router == nil || s.router.Querier() != s.address || len(s.pim.Routers()) > 0)
	if needed != s.reporting {
		s.reporting = needed
		s.reportAll()
	}
}

func (s *speaker) reportAll() {
	site := s.port.site
	for _, table := range []map[netip.Addr]interest.Filter{s.port.joined.byGroup, site.demand, site.announced} {
		for group := range table {
			if group.Is4() == s.address.Is4() && s.reporter != nil {
				s.report(group)
			}
		}
	}
}

func (s *speaker) report(group netip.Addr) {
	var filter interest.Filter
	if s.reporting {
		filter = s.wantedElsewhere(group)
	}
	s.port.joined.set(group, filter)
	s.reporter.Set(group, filter)
}

// wantedElsewhere leaves out what could not enter the overlay by this port.
func (s *speaker) wantedElsewhere(group netip.Addr) interest.Filter {
	site := s.port.site
	scope := site.scope.Load()
	if !scope.Carries(group) || scope.Policy.RefusesGroup(scope.Self, group) {
		return interest.Filter{}
	}
	filter := site.demand[group].Union(site.wantedBeside(s.port, group))
	if filter.Exclude {
		return filter
	}
	var routedThroughUs interest.Filter
	if s.pim != nil {
		routedThroughUs = s.pim.Filter(group)
	}
	// A router would turn a join for a source beyond us into a join to us, and two sites would hold each other up.
	filter.Sources = slices.DeleteFunc(filter.Sources, func(source netip.Addr) bool {
		return source.Is4() != group.Is4() || routedThroughUs.Wants(source) || site.view.Load().Map.EntersElsewhere(source) ||
			!scope.Policy.Allows(scope.Self, &ibfproto.Flow{Source: source, Destination: group})
	})
	return filter
}
