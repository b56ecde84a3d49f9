package overlay

import (
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/envelope"
	"github.com/ibfgw/ibfgw/gateway/internal/link"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/netstack"
)

// detours puts the datagrams of silent links into envelopes, with shims for a way round.
// A hop cannot patch another origin's filter, since credentials name the link of arrival. It can be an origin itself.
type detours struct {
	topology *routing.Topology
	epoch    ibfproto.Epoch
	parts    map[detour][]ibfproto.Part // for that topology and epoch, one for each way

	bare, shimmed []byte
	frames        []netstack.Frame
}

type detour struct {
	to   ibfproto.GatewayID
	kind envelope.Kind
}

// wrap returns frames that are valid until the next call.
func (d *detours) wrap(letters []link.Letter, topology *routing.Topology, schedule ibfproto.Schedule, now time.Time, counters *drops.Counters) []netstack.Frame {
	if epoch := schedule.At(now); topology != d.topology || epoch != d.epoch {
		d.topology, d.epoch, d.parts = topology, epoch, map[detour][]ibfproto.Part{}
	}
	d.frames, d.shimmed = d.frames[:0], d.shimmed[:0]
	for _, letter := range letters {
		flow := envelope.Flow(topology.Self.ID, letter.Kind)
		parts := d.partsFor(detour{letter.Neighbour, letter.Kind}, flow)
		if len(parts) == 0 && letter.Kind == envelope.Data {
			counters.Count(drops.LinkDown)
		}
		d.bare = envelope.Append(d.bare[:0], flow, letter.Class, letter.Datagram)
		for _, part := range parts {
			start := len(d.shimmed)
			d.shimmed, _ = ibfproto.Insert(d.shimmed, d.bare, part.Shim) // a datagram is far below IP's limit
			d.frames = append(d.frames, netstack.Frame{Neighbour: part.FirstHops[0], Packet: d.shimmed[start:]})
		}
	}
	return d.frames
}

func (d *detours) partsFor(way detour, flow ibfproto.Flow) []ibfproto.Part {
	parts, known := d.parts[way]
	if known {
		return parts
	}
	for _, tree := range d.topology.Detours(way.to) {
		encoded, _ := ibfproto.Encoder{}.Encode(tree, flow, d.epoch) // a way that fits no shim is no way
		parts = append(parts, encoded...)
	}
	d.parts[way] = parts
	return parts
}

// envelopeStage takes the envelopes that end here back to their links. What is inside passes every stage in its turn.
type envelopeStage struct{ links *link.Manager }

func (envelopeStage) Name() string { return "envelopes" }

func (s envelopeStage) Handle(packet *netstack.Packet, next func(*netstack.Packet)) {
	if packet.Deliver && envelope.KindOf(packet.Bytes) != envelope.None {
		s.links.FromDetour(envelope.Content(packet.Bytes, packet.Shim))
		packet.Deliver, packet.Forward = false, packet.Forward[:0]
	}
	next(packet)
}
