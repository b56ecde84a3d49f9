package channel

import (
	"encoding/binary"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// A plaintext's first byte says what it is. An IP packet's is 0x40 or more.
const (
	contentProbe    = 0x01
	contentPiece    = 0x02
	contentNumbered = 0x03
	contentHurried  = 0x04
	contentReport   = 0x05
	contentMarker   = 0x06
	contentPack     = 0x07
	contentIP       = 0x40
)

// Inbox collects the packets that datagrams bring. The zero value is ready for use.
type Inbox struct {
	// Packets lie in the datagrams or in the inbox, and may be changed.
	Packets [][]byte

	copies []byte
}

// Reset empties the inbox, and keeps its storage unless a flood has made that huge.
func (in *Inbox) Reset() {
	if in.Packets, in.copies = in.Packets[:0], in.copies[:0]; cap(in.copies) > 1<<20 {
		*in = Inbox{}
	}
}

func (in *Inbox) addCopy(packet []byte) {
	in.copies = append(in.copies, packet...)
	in.Packets = append(in.Packets, in.copies[len(in.copies)-len(packet):])
}

// SessionOf returns the ID of the session that a datagram is for, or false if it is too short for any.
func SessionOf(datagram []byte) (id uint32, ok bool) {
	if len(datagram) <= Overhead {
		return 0, false
	}
	return binary.BigEndian.Uint32(datagram), true
}

// IsProbe reports whether a datagram for a peer that steers holds nothing but a probe.
func IsProbe(datagram []byte) bool { return space(datagram[counterOffset]) < plainSpace }

// Open takes in a datagram that SessionOf has passed, and decrypts it in place.
func (c *Channel) Open(in *Inbox, datagram *underlay.Datagram, by Carrier, now time.Time) {
	plaintext, counter, drop := c.opener.open(datagram.Payload)
	if drop == drops.LinkReplay && by == Detour {
		drop = drops.LinkLate // it may take two ways
	}
	if drop != ibfproto.Accept {
		c.config.Drops.Count(drop)
		return
	}
	// Any authentic datagram is a sign of life.
	clock := c.clock(now)
	if c.liveness.by[by].heard = true; by == UDP {
		c.heardUDP(datagram, counter)
	}
	if c.steering.heard(by, clock) {
		c.probeWanted, c.answerBy[Detour] = true, true
	}
	if from := spaceOf(counter); from >= plainSpace {
		if c.busy = true; len(plaintext) >= MinPacket && plaintext[0] != contentReport {
			c.intake.add(len(datagram.Payload)+c.headers(), clock)
		}
		if from.repaired() {
			g := c.gaps.get(from.dscp(), newGaps)
			if g.arrived(countOf(counter), clock, c.timing()); clock < c.forgoUntil {
				g.missing = g.missing[:0]
			}
		}
	}
	if !c.read(in, plaintext, counter, by, now, clock) {
		c.config.Drops.Count(drops.LinkMalformed)
	}
}

// heardUDP follows the newest datagram's address, which heals a NAT that has changed its mapping.
func (c *Channel) heardUDP(datagram *underlay.Datagram, counter uint64) {
	c.mtu.received(len(datagram.Payload))
	if c.remote != datagram.Remote && (c.opener.isNewest(counter) || !c.remote.IsValid()) {
		c.remote = datagram.Remote
	}
}

func (c *Channel) read(in *Inbox, plaintext []byte, counter uint64, by Carrier, now time.Time, clock moment) (sound bool) {
	switch content := plaintext[0]; content {
	case contentNumbered, contentHurried:
		at, inner, sound := parseNumbered(plaintext)
		if sound {
			c.lanes.take(in, at, inner, content == contentHurried || clock < c.forgoUntil, clock)
		}
		return sound
	case contentPack:
		for rest := plaintext[1:]; len(rest) > 0; {
			if plaintext, rest = unpack(rest); plaintext == nil || !c.read(in, plaintext, counter, by, now, clock) {
				return false
			}
			sound = true
		}
		return sound
	case contentPiece:
		packet, sound := c.joiner.add(plaintext, counter, now)
		if packet != nil {
			in.addCopy(packet)
		}
		return sound
	case contentReport:
		r, sound := parseReport(plaintext)
		if sound {
			c.heardReport(r, clock)
		}
		return sound
	case contentMarker:
		m, sound := parseMarker(plaintext)
		if sound {
			c.opener.expect(uint64(repairedSpace+space(m.dscp))<<spaceBits | m.next)
			c.gaps.get(m.dscp, newGaps).heardMarker(m, clock)
		}
		return sound
	case contentProbe:
		p, sound := parseProbe(plaintext)
		if sound {
			c.heardProbe(p, by, now)
		}
		return sound
	}
	if plaintext[0] < contentIP {
		return false
	}
	in.Packets = append(in.Packets, plaintext)
	return true
}

// Release passes on the held packets whose time has come, and returns when to call it again:
// the zero time if nothing is held. Call it after Open too.
func (c *Channel) Release(in *Inbox, now time.Time) time.Time {
	return c.timeOf(c.lanes.release(in, c.clock(now), c.deadline))
}

// Flush passes on all that is held, since the peer has moved to another channel.
func (c *Channel) Flush(in *Inbox) { c.lanes.flush(in) }

func (c *Channel) heardProbe(p probe, by Carrier, now time.Time) {
	clock, firstContact := c.clock(now), !c.liveness.hears(by)
	c.mtu.heardProbe(p)
	newest := c.liveness.heardProbe(p, by, now)
	news := c.config.Steers && c.steering.heardProbe(p, by, newest, clock, c.roundTrip.ceiling())
	if newest {
		c.steer(p.fresh, clock)
		c.sealer.confirmed = p.keyNumber
		if sample := clock - p.echo; p.echo > 0 && sample >= 0 && by == c.steering.inUse {
			if c.roundTrip.measure(sample); by == UDP {
				c.queue.measure(p.sent-p.echo, clock)
			}
		}
		if p.hasTally && c.Reach() != Nowhere {
			c.outward.add(p.tally)
			c.governor.heardTally(p.tally, c.queue.queued(), clock, c.roundTrip.smoothed)
		}
	}
	if firstContact && by == UDP {
		c.trialSizes = c.mtu.beginSearch(now)
	}
	if firstContact || p.urgent || news {
		c.probeWanted, c.answerBy[by] = true, c.config.Steers && (by != Stream || c.steering.streamAllowed)
	}
	c.config.Drops.Add(drops.LinkIncomplete, c.joiner.sweep(now))
}
