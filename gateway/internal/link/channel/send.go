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
	Datagrams []underlay.Datagram

	sealed    []byte
	cost      int
	plaintext []byte
}

// Cost returns what the datagrams take on the wire, with all their headers.
func (o *Outbox) Cost() int { return o.cost }

// Reset empties the outbox, and keeps its storage.
func (o *Outbox) Reset() { o.Datagrams, o.sealed, o.cost = o.Datagrams[:0], o.sealed[:0], 0 }

// room returns where the next datagram's plaintext will lie, so that one which has to be built can be sealed in place.
func (o *Outbox) room(size int) []byte {
	o.sealed = slices.Grow(o.sealed, size+Overhead)
	start := len(o.sealed) + headerLen
	return o.sealed[start:start]
}

// MinPacket is a bare IPv4 header.
const MinPacket = 20

// Send seals a packet of MinPacket to MaxPacket bytes, in pieces if the path needs that.
// Only multicast is repaired. Unicast has its own congestion control, which must see the loss.
func (c *Channel) Send(out *Outbox, packet *parcel.Packet, now time.Time) {
	c.busy = true
	c.liveness.offered += len(packet.Bytes)
	room, numbered, pieces := c.mtu.size-Overhead, packet.Multicast && c.deadline > 0, 0
	if numbered {
		room -= numberedHeaderLen
	}
	if len(packet.Bytes) > room {
		pieces = ceilDiv(len(packet.Bytes), room-pieceHeaderLen)
	}
	for index := range max(pieces, 1) {
		switch {
		case numbered:
			c.sendNumbered(out, packet, index, pieces, c.clock(now))
		case pieces == 0:
			c.sealData(out, plainSpace+space(packet.DSCP), packet.Bytes)
		default:
			out.plaintext = appendPiece(out.plaintext[:0], packet.Bytes, index, pieces)
			c.sealData(out, plainSpace+space(packet.DSCP), out.plaintext)
		}
	}
}

func (c *Channel) sealData(out *Outbox, in space, plaintext []byte) {
	c.seal(out, in, plaintext, !c.mtu.joined)
	c.mtu.sent(len(plaintext) + Overhead)
}

// seal adds one datagram, with the DSCP of its space. Until the peer's address is known, it goes nowhere.
func (c *Channel) seal(out *Outbox, in space, plaintext []byte, alone bool) {
	start, class := len(out.sealed), uint8(0)
	if in >= plainSpace {
		class = in.dscp() << 2
	}
	if !c.config.Repairs {
		in = controlSpace
	}
	if out.sealed = c.sealer.seal(out.sealed, in, plaintext); !c.remote.IsValid() {
		return
	}
	out.Datagrams = append(out.Datagrams, underlay.Datagram{Remote: c.remote, Local: c.config.Local, Payload: out.sealed[start:], Class: class, Alone: alone})
	if size := len(out.sealed) - start; size <= c.mtu.size { // most that are bigger never leave the host
		out.cost += size + c.headers()
	}
}

// headers is what a datagram has before it on an Ethernet.
func (c *Channel) headers() int { return c.mtu.headers + header.EthernetMinimumSize }

// sendProbes sends a padded probe for each size on trial, and then a plain one.
func (c *Channel) sendProbes(out *Outbox, now time.Time) {
	p := probe{keyNumber: c.opener.current.number, sent: c.clock(now), hasTally: c.config.Repairs, tally: c.tally(now)}
	c.liveness.report(&p, now)
	c.mtu.report(&p)
	add := func(in space, p probe, size int) {
		out.plaintext = p.appendTo(out.plaintext[:0], size-Overhead)
		c.seal(out, in, out.plaintext, !p.joined)
	}
	urgent := p
	urgent.urgent = true
	for _, size := range c.trialSizes {
		add(trialSpace, urgent, size)
	}
	if len(c.trialSizes) > 0 && !c.mtu.joined {
		urgent.joined = true
		add(trialSpace, urgent, 0)
		add(trialSpace, urgent, 0)
	}
	add(controlSpace, p, 0)
	c.probeWanted, c.trialSizes, c.lastProbe, c.busy = false, nil, p.sent, false
	if c.Liveness() == Works && c.config.Repairs {
		c.inward.add(p.tally)
	}
}

func (c *Channel) tally(now time.Time) tally {
	return tally{
		clock: c.clock(now), expected: c.opener.expected, arrived: c.opener.arrived, bytes: c.bytesArrived,
		passed: c.lanes.passed, lost: c.lanes.lost, trouble: c.trouble,
	}
}
