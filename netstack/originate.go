package netstack

import (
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
	var current *cachedFlow // packets come in runs of one flow
	for _, buffer := range packets.AsSlice() {
		packet := b.flattener.Bytes(buffer)
		flow, ok := ibfproto.ParseFlow(packet)
		if !ok {
			e.config.Dropped(ibfproto.DropMalformed, 0)
			continue
		}
		if current == nil || current.flow != flow {
			current = e.shims.resolve(flow, routes, now)
		}
		if drop := b.originate(packet, current); drop != ibfproto.Accept {
			e.config.Dropped(drop, 0)
		}
	}
}

func (b *Batch) originate(packet []byte, flow *cachedFlow) ibfproto.Drop {
	switch {
	case flow.err != nil:
		return DropEncodeFailed
	case len(flow.parts) == 0:
		return DropNoReceivers
	}
	first := len(b.Frames)
	for _, part := range flow.parts {
		start := len(b.shimmed)
		var drop ibfproto.Drop
		if b.shimmed, drop = ibfproto.Insert(b.shimmed, packet, part.Shim); drop != ibfproto.Accept {
			b.Frames = b.Frames[:first] // no copy may leave without its number
			return drop
		}
		for _, neighbour := range part.FirstHops {
			b.Frames = append(b.Frames, Frame{neighbour, b.shimmed[start:]})
		}
	}
	if flow.protection != nil {
		b.protected = append(b.protected, protectedPacket{flow.layout, first, len(b.Frames)})
	}
	flow.usage.packets.Add(1)
	flow.usage.bytes.Add(uint64(len(packet)))
	return ibfproto.Accept
}
