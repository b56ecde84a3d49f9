package channel

import (
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
)

// Outbox collects sealed datagrams. The zero value is ready for use.
type Outbox struct {
	Datagrams []underlay.Datagram

	sealed    []byte
	plaintext []byte
}

// Bytes returns the size of the datagrams together.
func (o *Outbox) Bytes() int { return len(o.sealed) }

// Reset empties the outbox, and keeps its storage.
func (o *Outbox) Reset() { o.Datagrams, o.sealed = o.Datagrams[:0], o.sealed[:0] }

// MinPacket is a bare IPv4 header.
const MinPacket = 20

// Send seals a packet of MinPacket to MaxPacket bytes, in pieces if the path needs that.
func (c *Channel) Send(out *Outbox, packet []byte) {
	class, room := trafficClass(packet), c.mtu.size-Overhead
	if len(packet) <= room {
		c.mtu.sent(c.seal(out, packet, class, !c.mtu.joined))
		return
	}
	count := ceilDiv(len(packet), room-pieceHeaderLen)
	for index := range count {
		out.plaintext = appendPiece(out.plaintext[:0], packet, index, count)
		c.mtu.sent(c.seal(out, out.plaintext, class, !c.mtu.joined))
	}
}

// seal adds one datagram and returns its size. Until the peer's address is known it does nothing.
func (c *Channel) seal(out *Outbox, plaintext []byte, class uint8, alone bool) int {
	if !c.remote.IsValid() {
		return 0
	}
	start := len(out.sealed)
	out.sealed = c.sealer.seal(out.sealed, plaintext)
	out.Datagrams = append(out.Datagrams, underlay.Datagram{Remote: c.remote, Local: c.config.Local, Payload: out.sealed[start:], Class: class, Alone: alone})
	return len(out.sealed) - start
}

// sendProbes sends a padded probe for each size on trial, and then a plain one.
func (c *Channel) sendProbes(out *Outbox, now time.Time) {
	p := probe{keyNumber: c.opener.current.number, sent: c.clock(now)}
	c.liveness.report(&p, now)
	c.mtu.report(&p)
	add := func(p probe, size int) {
		out.plaintext = p.appendTo(out.plaintext[:0], size-Overhead)
		c.seal(out, out.plaintext, 0, !p.joined)
	}
	urgent := p
	urgent.urgent = true
	for _, size := range c.trialSizes {
		add(urgent, size)
	}
	if len(c.trialSizes) > 0 && !c.mtu.joined {
		urgent.joined = true
		add(urgent, 0)
		add(urgent, 0)
	}
	add(p, 0)
	c.probeWanted, c.trialSizes = false, nil
}

// trafficClass returns the packet's DSCP. ECN stays inside: nothing would carry a mark back in.
func trafficClass(packet []byte) uint8 {
	const dscp = 0xfc
	if packet[0]>>4 == 4 {
		return packet[1] & dscp
	}
	return (packet[0]<<4 | packet[1]>>4) & dscp
}
