package site

import (
	"net/netip"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/rawip"
	"github.com/ibfgw/ibfgw/gateway/internal/site/reflection"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/netstack"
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
	flow       ibfproto.Flow
	drop       drops.Reason
	deliveries []delivery
	outward    delivery
}

// delivery is one copy of a packet. An address that is valid replaces the packet's own.
type delivery struct {
	port                int
	source, destination netip.Addr
}

func (d *delivery) of(original *stack.PacketBuffer, packet []byte) *stack.PacketBuffer {
	if !d.source.IsValid() && !d.destination.IsValid() {
		return original.IncRef()
	}
	view := buffer.NewViewWithData(packet)
	rawip.Readdress(view.AsSlice(), d.source, d.destination)
	return endpoint.Adopt(view)
}

// theOverlay stands in place of a port, as where packets come from.
var theOverlay = &port{kind: kindOverlay}

// FromOverlay borrows packets that were delivered here, and passes them to the ports that want them.
func (s *Site) FromOverlay(packets stack.PacketBufferList) { s.carry(theOverlay, packets, s.loops) }

// carry is the one way through the site: from a port or the overlay, to all others that want it. The guard may be nil.
func (s *Site) carry(from *port, packets stack.PacketBufferList, guard *loopGuard) {
	b := s.idleBatches.Get().(*batch)
	defer s.idleBatches.Put(b)
	b.verdict.flow = ibfproto.Flow{}
	for _, buffer := range packets.AsSlice() {
		if drop := s.sort(b, from, buffer, guard); drop != ibfproto.Accept {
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

func (s *Site) sort(b *batch, from *port, buffer *stack.PacketBuffer, guard *loopGuard) drops.Reason {
	packet := b.flattener.Bytes(buffer)
	flow, ok := ibfproto.ParseFlow(packet)
	if !ok {
		return ibfproto.DropMalformed
	}
	switch class := classify(&flow, packet); {
	case class == classMembership && from != theOverlay:
		from.heardMembership(packet, false)
		return ibfproto.Accept
	case class != classData:
		return drops.GroupNotCarried
	}
	broadcast := from.isBroadcast(&flow)
	if broadcast {
		s.fragments.complete(&flow, packet)
	}

	v := &b.verdict
	if v.flow != flow {
		*v = verdict{flow: flow, deliveries: v.deliveries[:0]}
		v.drop = s.judge(v, from, broadcast)
		s.showWatchers(v, from)
	}
	if v.drop == netstack.DropNoReceivers {
		s.answerUnreachable(b, from, packet)
	}
	if v.drop != ibfproto.Accept {
		return v.drop
	}
	if guard != nil && (broadcast || flow.Destination.IsMulticast()) {
		switch guard.judge(from, &flow, packet, buffer) {
		case reflection.Hold:
			return ibfproto.Accept
		case reflection.Drop:
			from.reflector(flow.Source)
			return drops.Reflected
		}
	}
	if from != theOverlay {
		b.outward.PushBack(v.outward.of(buffer, packet))
	}
	for i := range v.deliveries {
		to := &v.deliveries[i]
		b.lists[to.port].PushBack(to.of(buffer, packet))
	}
	return ibfproto.Accept
}

// answerUnreachable is for the device alone. Netstack must not get a packet from within its own write.
func (s *Site) answerUnreachable(b *batch, from *port, packet []byte) {
	if from.kind != kindDevice || !s.icmpRate.Allow() {
		return
	}
	if answer := rawip.Unreachable(packet); answer != nil {
		b.lists[from.index].PushBack(endpoint.Copy(answer))
	}
}
