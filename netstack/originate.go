package netstack

import (
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// WritePackets implements stack.LinkEndpoint. It sends each packet down its tree.
// As on any link, a packet that goes nowhere is counted, and is no error.
func (e *Endpoint) WritePackets(packets stack.PacketBufferList) (int, tcpip.Error) {
	b := e.beginBatch()
	e.Originate(b, packets)
	e.finishBatch(b)
	return packets.Len(), nil
}

// Originate is WritePackets that sends nothing, and adds the frames to the batch.
// With [Routes.Protect] set, send them through [Endpoint.Number].
func (e *Endpoint) Originate(b *Batch, packets stack.PacketBufferList) {
	routes, now := e.routes.Load(), e.config.Now()
	var ( // packets come in runs of one flow
		current *flowEntry
		chosen  *shims
	)
	for _, buffer := range packets.AsSlice() {
		packet := b.flattener.Bytes(buffer)
		flow, ok := ibfproto.ParseFlow(packet)
		if !ok {
			e.config.Dropped(ibfproto.DropMalformed, 0)
			continue
		}
		if chosen == nil || current.flow != flow {
			current, chosen = e.shimsAtOnce(flow, routes, now)
		}
		if chosen != nil {
			e.originate(b, packet, current, chosen)
		} else if !e.waiting.admit(&b.deferred, flow, packet) {
			e.config.Dropped(DropEncodeBusy, 0)
		}
	}
}

// shimsAtOnce returns no shims if the flow's packets must wait for them.
func (e *Endpoint) shimsAtOnce(flow ibfproto.Flow, routes *numberedRoutes, now time.Time) (*flowEntry, *shims) {
	if e.waiting.holdsUp(flow) {
		return nil, nil
	}
	entry, valid := e.cachedShims(flow, routes, now)
	switch {
	case valid != nil:
		return entry, valid
	case !e.upkeep.running.Load():
		return e.makeShims(flow, entry, routes, now, smallest)
	case len(routes.Hop.Origins) > smallOverlay || !e.waiting.allowance.open(now):
		return nil, nil
	}
	began := e.config.Now()
	defer func() { e.waiting.allowance.spend(began, e.config.Now()) }()
	return e.makeShims(flow, entry, routes, now, draft)
}

func (e *Endpoint) originate(b *Batch, packet []byte, entry *flowEntry, s *shims) {
	switch {
	case s.err != nil:
		e.config.Dropped(DropEncodeFailed, 0) // for some members at least
	case len(s.parts) == 0:
		e.config.Dropped(DropNoReceivers, 0)
	}
	if len(s.parts) == 0 {
		return
	}
	first := len(b.Frames)
	for _, part := range s.parts {
		start := len(b.shimmed)
		var drop ibfproto.Drop
		if b.shimmed, drop = ibfproto.Insert(b.shimmed, packet, part.Shim); drop != ibfproto.Accept {
			b.Frames = b.Frames[:first] // no copy may leave without its number
			e.config.Dropped(drop, 0)
			return
		}
		for _, neighbour := range part.FirstHops {
			b.Frames = append(b.Frames, Frame{neighbour, b.shimmed[start:]})
		}
	}
	if s.plan.protected {
		b.protected = append(b.protected, protectedPacket{s.plan.layout, first, len(b.Frames)})
	}
	entry.packets.Add(1)
	entry.bytes.Add(uint64(len(packet)))
}
