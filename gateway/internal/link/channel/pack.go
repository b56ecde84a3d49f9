package channel

import (
	"encoding/binary"
	"slices"
)

// A pack is small packets that were waiting together, in one datagram. Each is numbered or bare, as it would be alone.
//
//	content (1), and for each: length (2), plaintext
const packedLen = 2

// pack is the one that an outbox is filling.
type pack struct {
	in        space
	plaintext []byte
	packets   int
}

// maxPacked is about half an Ethernet frame. A bigger packet would save little, and be copied once more.
const maxPacked = 720

// packs reports whether two plaintexts of that size would go in one datagram.
func (c *Channel) packs(size int) bool {
	return c.config.Packs && size <= maxPacked && 1+2*(packedLen+size) <= c.packRoom()
}

func (c *Channel) packRoom() int { return c.largest(c.steering.inUse) - Overhead }

// pack returns where to append a plaintext of that size, and whether it follows another in its datagram.
func (c *Channel) pack(out *Outbox, in space, size int) (place []byte, follows bool) {
	p := &out.pack
	if p.in != in || len(p.plaintext)+packedLen+size > c.packRoom() {
		c.Finish(out)
	}
	if p.packets++; p.packets == 1 {
		p.in, p.plaintext = in, append(p.plaintext, contentPack)
	}
	p.plaintext = binary.BigEndian.AppendUint16(p.plaintext, uint16(size))
	start := len(p.plaintext)
	p.plaintext = slices.Grow(p.plaintext, size)[:start+size]
	return p.plaintext[start:start], p.packets > 1
}

// Finish seals what Send has left in the outbox for company. Call it, or Advance, before sending the outbox.
func (c *Channel) Finish(out *Outbox) {
	switch p := &out.pack; p.packets {
	case 0:
		return
	case 1:
		c.sealData(out, p.in, p.plaintext[1+packedLen:])
	default:
		c.sealData(out, p.in, p.plaintext)
	}
	out.pack = pack{plaintext: out.pack.plaintext[:0]}
}

// unpack returns the first plaintext of what follows a pack's first byte, or nil if that is not sound.
func unpack(b []byte) (plaintext, rest []byte) {
	if len(b) <= packedLen {
		return nil, nil
	}
	end := packedLen + int(binary.BigEndian.Uint16(b))
	if content := b[packedLen]; end == packedLen || end > len(b) || content != contentNumbered && content != contentHurried && content < contentIP {
		return nil, nil
	}
	return b[packedLen:end:end], b[end:]
}
