package channel

import (
	"slices"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/ibfgw/ibfgw/gateway/internal/link/parcel"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
)

// Outbox collects sealed datagrams. The zero value is ready for use.
type Outbox struct {
	Datagrams [Carriers][]underlay.Datagram

	sealed    []byte
	cost      int
	plaintext []byte
	pack      pack
}

// Cost returns what the datagrams take on the wire, with all their headers.
func (o *Outbox) Cost() int { return o.cost + len(o.pack.plaintext) }

// Reset empties the outbox, and keeps its storage.
func (o *Outbox) Reset() {
	for by := range o.Datagrams {
		o.Datagrams[by] = o.Datagrams[by][:0]
	}
	o.sealed, o.cost = o.sealed[:0], 0
}

// Empty reports whether there is nothing to send.
func (o *Outbox) Empty() bool { return len(o.sealed) == 0 && o.pack.packets == 0 }

// room returns where the next datagram's plaintext will lie, so that one which has to be built can be sealed in place.
func (o *Outbox) room(size int) []byte {
	o.sealed = slices.Grow(o.sealed, size+Overhead)
	start := len(o.sealed) + headerLen
	return o.sealed[start:start]
}

// MinPacket is a bare IPv4 header.
const MinPacket = 20

// Send seals a packet of MinPacket to MaxPacket bytes, in pieces if the path needs that. A small one may wait for Finish.
// Only multicast is repaired. Unicast has its own congestion control, which must see the loss.
func (c *Channel) Send(out *Outbox, packet *parcel.Packet, now time.Time) {
	clock := c.clock(now)
	c.busy, c.queue.offered = true, c.queue.offered+len(packet.Bytes)
	if c.steering.awaiting == 0 {
		c.Doubt(now)
	}
	// Once repair is turned off, numbers go on for as long as the peer may hold some.
	room, numbered, pieces := c.largest(c.steering.inUse)-Overhead, packet.Multicast && (c.deadline > 0 || clock < c.repairer.heldUntil), 0
	if numbered {
		room -= numberedHeaderLen
	}
	if len(packet.Bytes) > room {
		pieces = ceilDiv(len(packet.Bytes), room-pieceHeaderLen)
	}
	for index := range max(pieces, 1) {
		switch {
		case numbered:
			c.sendNumbered(out, packet, index, pieces, clock)
		case c.packs(len(packet.Bytes)):
			place, _ := c.pack(out, plainSpace+space(packet.DSCP), len(packet.Bytes))
			copy(place[:len(packet.Bytes)], packet.Bytes)
		case pieces == 0:
			c.Finish(out)
			c.sealData(out, plainSpace+space(packet.DSCP), packet.Bytes)
		default:
			c.Finish(out)
			out.plaintext = appendPiece(out.plaintext[:0], packet.Bytes, index, pieces)
			c.sealData(out, plainSpace+space(packet.DSCP), out.plaintext)
		}
	}
}

// largest returns the size of the biggest datagram for a carrier.
func (c *Channel) largest(by Carrier) int {
	if by == Stream {
		return maxPathMTU
	}
	return c.mtu.size
}

func (c *Channel) sealData(out *Outbox, in space, plaintext []byte) {
	if c.seal(out, c.steering.inUse, in, plaintext, !c.mtu.joined); c.steering.inUse == UDP {
		c.mtu.sent(len(plaintext) + Overhead)
	}
}

// seal adds one datagram, with the DSCP of its space. Until the peer's address is known, UDP goes nowhere.
func (c *Channel) seal(out *Outbox, by Carrier, in space, plaintext []byte, alone bool) {
	start, class := len(out.sealed), uint8(0)
	if in >= plainSpace {
		class = in.dscp() << 2
	}
	if !c.config.Repairs {
		in = controlSpace
	}
	if out.sealed = c.sealer.seal(out.sealed, in, plaintext); by == UDP && !c.remote.IsValid() {
		return
	}
	out.Datagrams[by] = append(out.Datagrams[by], underlay.Datagram{Remote: c.remote, Local: c.config.Local, Payload: out.sealed[start:], Class: class, Alone: alone})
	if size := len(out.sealed) - start; size <= c.largest(by) { // most that are bigger never leave the host
		out.cost += size + c.headers()
	}
}

// headers is what a datagram has before it on an Ethernet.
func (c *Channel) headers() int { return c.mtu.headers + header.EthernetMinimumSize }

// sendProbes sends a padded probe for each size on trial, and then a plain one by each carrier that needs it.
func (c *Channel) sendProbes(out *Outbox, now time.Time) {
	clock := c.clock(now)
	p := probe{urgent: c.answerWanted, keyNumber: c.opener.current.number, sent: clock, hasTally: c.config.Repairs, tally: c.tally(now)}
	c.liveness.report(&p, now)
	c.mtu.report(&p)
	c.steering.report(&p, clock)
	add := func(by Carrier, in space, p probe, size int) {
		out.plaintext = p.appendTo(out.plaintext[:0], size-Overhead)
		c.seal(out, by, in, out.plaintext, !p.joined)
	}
	trial := p
	trial.urgent = true
	for _, size := range c.trialSizes {
		add(UDP, trialSpace, trial, size)
	}
	if len(c.trialSizes) > 0 && !c.mtu.joined {
		trial.joined = true
		add(UDP, trialSpace, trial, 0)
		add(UDP, trialSpace, trial, 0)
	}
	for by, wanted := range c.steering.probeBy(&c.liveness, clock, c.roundTrip.ceiling()) {
		if by := Carrier(by); by == c.steering.inUse {
			add(by, controlSpace, p, 0)
		} else if wanted || c.answerBy[by] {
			add(by, trialSpace, p, 0)
		}
	}
	if c.steering.inUse == UDP && len(out.Datagrams[Detour])+len(out.Datagrams[Stream]) > 0 {
		add(UDP, trialSpace, p, 0) // see missAside
	}
	c.probeWanted, c.answerWanted, c.answerBy, c.trialSizes, c.lastProbe, c.busy = false, false, [Carriers]bool{}, nil, clock, false
	if c.config.Repairs && c.Reach() != Nowhere {
		c.inward.add(p.tally)
	}
}

func (c *Channel) tally(now time.Time) tally {
	return tally{
		clock: c.clock(now), expected: c.opener.expected, arrived: c.opener.arrived,
		data: c.intake.datagrams, bytes: c.intake.bytes, busy: uint64(c.intake.busy.Microseconds()),
		passed: c.lanes.passed, lost: c.lanes.lost, trouble: c.trouble,
	}
}
