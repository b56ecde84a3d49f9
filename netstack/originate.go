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
	b, routes, now := e.beginBatch(), e.routes.Load(), e.config.Now()
	var current *cachedFlow // packets come in runs of one flow
	for _, buffer := range packets.AsSlice() {
		packet := b.flattener.Bytes(buffer)
		flow, ok := ibfproto.ParseFlow(packet)
		if !ok {
			e.config.Dropped(ibfproto.DropMalformed, 0)
			continue
		}
		if current == nil || current.flow != flow {
			current = e.resolve(flow, routes, now)
		}
		if drop := b.originate(packet, current); drop != ibfproto.Accept {
			e.config.Dropped(drop, 0)
		}
	}
	e.finishBatch(b)
	return packets.Len(), nil
}

func (b *batch) originate(packet []byte, flow *cachedFlow) ibfproto.Drop {
	switch {
	case flow.err != nil:
		return DropEncodeFailed
	case len(flow.parts) == 0:
		return DropNoReceivers
	}
	for _, part := range flow.parts {
		start := len(b.shimmed)
		var drop ibfproto.Drop
		if b.shimmed, drop = ibfproto.Insert(b.shimmed, packet, part.Shim); drop != ibfproto.Accept {
			return drop
		}
		for _, neighbour := range part.FirstHops {
			b.frames = append(b.frames, Frame{neighbour, b.shimmed[start:]})
		}
	}
	flow.usage.packets.Add(1)
	flow.usage.bytes.Add(uint64(len(packet)))
	return ibfproto.Accept
}

// resolve returns the flow's shims. It encodes them anew only if its tree or the epoch changed.
func (e *Endpoint) resolve(flow ibfproto.Flow, routes *numberedRoutes, now time.Time) *cachedFlow {
	epoch := routes.Schedule.At(now)
	known := e.flows.get(flow)
	if known == nil || known.routes != routes.number || known.epoch != epoch {
		known = e.renew(known, flow, routes, epoch)
		e.flows.put(known)
	}
	known.usage.lastUsed.Store(now.UnixNano())
	return known
}

func (e *Endpoint) renew(stale *cachedFlow, flow ibfproto.Flow, routes *numberedRoutes, epoch ibfproto.Epoch) *cachedFlow {
	fresh := &cachedFlow{flow: flow, routes: routes.number, epoch: epoch}
	if routes.Tree != nil {
		fresh.tree = routes.Tree(flow)
	}
	if stale == nil {
		fresh.usage = new(usage)
	} else {
		fresh.usage = stale.usage
	}
	switch {
	case stale != nil && stale.epoch == epoch && stale.tree.Equal(fresh.tree):
		fresh.parts, fresh.err = stale.parts, stale.err
	case fresh.tree != nil:
		fresh.parts, fresh.err = e.config.Encoder.Encode(fresh.tree, flow, epoch)
	}
	return fresh
}
