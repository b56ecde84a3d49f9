package site

import (
	"fmt"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
)

// batch is the working space of one carry.
type batch struct {
	flattener endpoint.Flattener
	lists     []stack.PacketBufferList // for each port
	outward   stack.PacketBufferList
	verdict   verdict
}

// verdict is what becomes of a flow's packets. It holds for a run of them within a batch.
type verdict struct {
	flow  ibfproto.Flow
	drop  drops.Reason
	ports []int
}

// theOverlay stands in place of a port, as where packets come from.
var theOverlay = new(port)

// FromOverlay borrows packets that were delivered here, and passes them to the ports that want them.
func (s *Site) FromOverlay(packets stack.PacketBufferList) { s.carry(theOverlay, packets) }

// carry is the one way through the site: from a port or the overlay, to all others that want it.
func (s *Site) carry(from *port, packets stack.PacketBufferList) {
	b := s.idleBatches.Get().(*batch)
	defer s.idleBatches.Put(b)
	b.verdict.flow = ibfproto.Flow{}
	for _, buffer := range packets.AsSlice() {
		if drop := s.sort(b, from, buffer); drop != ibfproto.Accept {
			s.config.Drops.Count(drop)
		}
	}
	if b.outward.Len() > 0 {
		s.config.Overlay.FromSite(b.outward)
		b.outward.Reset()
	}
	for i, p := range s.ports {
		p.write(&b.lists[i])
	}
}

func (s *Site) sort(b *batch, from *port, buffer *stack.PacketBuffer) drops.Reason {
	packet := b.flattener.Bytes(buffer)
	flow, ok := ibfproto.ParseFlow(packet)
	if !ok {
		return ibfproto.DropMalformed
	}
	switch class := classify(&flow, packet); {
	case class == classMembership && from != theOverlay:
		from.heardMembership(packet)
		return ibfproto.Accept
	case class != classData:
		return drops.GroupNotCarried
	}

	v := &b.verdict
	if v.flow != flow {
		v.flow, v.ports = flow, v.ports[:0]
		v.drop = s.judge(v, from)
	}
	if v.drop != ibfproto.Accept {
		return v.drop
	}
	if s.reflections != nil && flow.Destination.IsMulticast() && s.reflected(from, &flow, packet, buffer.Hash) {
		return drops.Reflected
	}
	if from != theOverlay {
		b.outward.PushBack(buffer.IncRef())
	}
	for _, i := range v.ports {
		b.lists[i].PushBack(buffer.IncRef())
	}
	return ibfproto.Accept
}

// judge fills in the ports that get the flow, or says why it goes nowhere.
func (s *Site) judge(v *verdict, from *port) drops.Reason {
	scope, flow := s.scope.Load(), &v.flow
	multicast := flow.Destination.IsMulticast()
	if multicast && !scope.Carries(flow.Destination) {
		return drops.GroupNotCarried
	}
	if from != theOverlay {
		if drop := s.admit(scope, flow, from); drop != ibfproto.Accept {
			return drop
		}
	}
	switch {
	case multicast:
		for i, p := range s.ports {
			if p != from && p.forwarding.Load() && p.filter(flow.Destination).Wants(flow.Source) {
				v.ports = append(v.ports, i)
			}
		}
		if from == theOverlay && len(v.ports) == 0 {
			return drops.NotMember
		}
	case from != theOverlay:
	case holds(scope.Sources, flow.Destination):
		v.ports = append(v.ports, 0)
	default:
		// Otherwise any gateway could reach whatever this host can route to.
		return drops.NotOurAddress
	}
	return ibfproto.Accept
}

// admit decides whether a flow may start here.
func (s *Site) admit(scope *Scope, flow *ibfproto.Flow, from *port) drops.Reason {
	switch {
	case !from.forwarding.Load():
		return drops.NotForwarder
	case from.shared && !flow.Destination.IsMulticast():
		return drops.GroupNotCarried // a LAN's unicast reaches us through the host's routes
	case !scope.maySend(flow):
		if s.mayWarn() {
			s.config.Problems.Report(problems.Site, flow.Source.String(), fmt.Sprintf(
				"packets from %v on %s are dropped, as our certificate does not cover that address; send from the gateway's address, or issue it with --network", flow.Source, from.name))
		}
		return drops.ForeignSource
	case !scope.Policy.Allows(scope.Self, flow):
		return drops.Policy
	}
	return ibfproto.Accept
}

// mayWarn keeps a flood of bad packets from costing more than a count each.
func (s *Site) mayWarn() bool {
	now := time.Now().Unix()
	return s.lastWarning.Swap(now) != now
}
