package site

import (
	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/netstack"
)

// judge fills in where a flow goes, or says why it goes nowhere.
func (s *Site) judge(v *verdict, from *port, broadcast bool) drops.Reason {
	switch {
	case broadcast:
		return s.judgeBroadcast(v, from)
	case v.flow.Destination.IsMulticast():
		return s.judgeMulticast(v, from)
	}
	return s.judgeUnicast(v, from)
}

func (s *Site) judgeMulticast(v *verdict, from *port) drops.Reason {
	scope, flow := s.scope.Load(), &v.flow
	if !scope.Carries(flow.Destination) {
		from.noteSent(flow.Source, Use{Group: flow.Destination})
		return drops.GroupNotCarried
	}
	if from.kind == kindUpstream && from.forwarding() && !from.joined.get(flow.Destination).Wants(flow.Source) {
		return drops.NotMember // it is there for someone else
	}
	if drop := s.admit(scope, flow, from); drop != ibfproto.Accept {
		return drop
	}
	for _, p := range s.ports {
		if p != from && p.forwarding() && p.wanted.get(flow.Destination).Wants(flow.Source) {
			v.deliveries = append(v.deliveries, delivery{port: p.index, source: p.masquerade(scope, flow)})
		}
	}
	if from == theOverlay && len(v.deliveries) == 0 {
		return drops.NotMember
	}
	return ibfproto.Accept
}

func (s *Site) judgeUnicast(v *verdict, from *port) drops.Reason {
	scope, flow := s.scope.Load(), &v.flow
	switch {
	case from == theOverlay && !holds(scope.Sources, flow.Destination):
		return drops.NotOurAddress // otherwise any gateway could reach whatever this host can route to
	case from == theOverlay:
		v.deliveries = append(v.deliveries, delivery{port: 0})
		return ibfproto.Accept
	case from.shared():
		return drops.GroupNotCarried // a LAN's unicast reaches us through the host's routes
	}
	drop := s.admit(scope, flow, from)
	if drop == ibfproto.Accept && !s.view.Load().Map.Reaches(flow.Destination) {
		return netstack.DropNoReceivers
	}
	return drop
}

// admit decides whether a flow may start here. What comes from the overlay has been admitted there.
func (s *Site) admit(scope *Scope, flow *ibfproto.Flow, from *port) drops.Reason {
	switch {
	case from == theOverlay:
	case !from.forwarding():
		return drops.NotForwarder
	case !(&ibfproto.Origin{Sources: scope.Sources}).MaySend(*flow) && (!flow.Destination.IsMulticast() || !s.view.Load().Map.Relays(flow.Source)):
		from.foreignSource(*flow)
		return drops.ForeignSource
	case !scope.Policy.Allows(scope.Self, flow):
		return drops.Policy
	}
	return ibfproto.Accept
}
