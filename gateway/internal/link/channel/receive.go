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
	contentProbe = 0x01
	contentPiece = 0x02
	contentIP    = 0x40
)

// Inbox collects the packets that datagrams bring. The zero value is ready for use.
type Inbox struct {
	// Packets lie in the datagrams or in the inbox, and may be changed.
	Packets [][]byte

	copies []byte
}

// Reset empties the inbox, and keeps its storage.
func (in *Inbox) Reset() { in.Packets, in.copies = in.Packets[:0], in.copies[:0] }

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

// Open takes in a datagram that SessionOf has passed, and decrypts it in place.
func (c *Channel) Open(in *Inbox, datagram *underlay.Datagram, now time.Time) {
	plaintext, counter, drop := c.opener.open(datagram.Payload)
	if drop == ibfproto.Accept {
		// Any authentic datagram is a sign of life. The newest also says where the peer is,
		// which heals a NAT that has changed its mapping.
		c.liveness.heard = true
		c.mtu.received(len(datagram.Payload))
		if counter == c.opener.highest || !c.remote.IsValid() {
			c.remote = datagram.Remote
		}
		if !c.read(in, plaintext, counter, now) {
			drop = drops.LinkMalformed
		}
	}
	if drop != ibfproto.Accept {
		c.config.Drops.Count(drop)
	}
}

func (c *Channel) read(in *Inbox, plaintext []byte, counter uint64, now time.Time) (sound bool) {
	switch content := plaintext[0]; {
	case content >= contentIP:
		in.Packets = append(in.Packets, plaintext)
		return true
	case content == contentPiece:
		packet, sound := c.joiner.add(plaintext, counter, now)
		if packet != nil {
			in.addCopy(packet)
		}
		return sound
	case content == contentProbe:
		p, sound := parseProbe(plaintext)
		if sound {
			c.heardProbe(p, counter, now)
		}
		return sound
	}
	return false
}

func (c *Channel) heardProbe(p probe, counter uint64, now time.Time) {
	firstContact := c.Liveness() == Silent
	c.mtu.heardProbe(p)
	if c.liveness.heardProbe(p, counter, c.clock(now), now) {
		c.sealer.confirmed = p.keyNumber
	}
	if firstContact {
		c.trialSizes = c.mtu.beginSearch(now)
	}
	c.probeWanted = c.probeWanted || firstContact || p.urgent
	c.config.Drops.Add(drops.LinkIncomplete, c.joiner.sweep(now))
}
