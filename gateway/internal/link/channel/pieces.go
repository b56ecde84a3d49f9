package channel

import (
	"encoding/binary"
	"math"
	"slices"
	"time"
)

// A packet that is too big for the path travels in pieces of equal size, but for the last.
// They have consecutive counters, so a piece's counter less its index names the packet.
//
//	content (1), index (1), count (1), the packet's length (2), bytes
const (
	pieceHeaderLen = 5
	// MaxPacket is the longest that pieces can make up.
	MaxPacket = math.MaxUint16

	// A session holds this many unfinished packets, for this long.
	joinSlots   = 16
	joinTimeout = time.Second
)

func ceilDiv(a, b int) int { return (a + b - 1) / b }

func appendPiece(b, packet []byte, index, count int) []byte {
	size := ceilDiv(len(packet), count)
	b = binary.BigEndian.AppendUint16(append(b, contentPiece, byte(index), byte(count)), uint16(len(packet)))
	return append(b, packet[index*size:min((index+1)*size, len(packet))]...)
}

type piece struct {
	index, count, length int
	bytes                []byte
}

func parsePiece(b []byte) (p piece, ok bool) {
	if len(b) <= pieceHeaderLen || b[0] != contentPiece {
		return p, false
	}
	p = piece{int(b[1]), int(b[2]), int(binary.BigEndian.Uint16(b[3:])), b[pieceHeaderLen:]}
	return p, p.index < p.count && len(p.bytes) == min(ceilDiv(p.length, p.count), p.length-p.offset())
}

func (p piece) offset() int { return p.index * ceilDiv(p.length, p.count) }

// joiner puts pieces that are not numbered back together. The replay window has removed duplicates,
// so a packet is whole when the count of its pieces is.
type joiner struct {
	slots     [joinSlots]joinSlot
	abandoned int // packets given up since the last call of sweep
}

type joinSlot struct {
	id             uint64
	count, missing int // missing is zero in a free slot
	began          time.Time
	packet         []byte
}

// add returns the packet that the piece completes, if any. It is valid until the next call.
func (j *joiner) add(plaintext []byte, counter uint64, now time.Time) (packet []byte, sound bool) {
	p, sound := parsePiece(plaintext)
	if !sound {
		return nil, false
	}
	slot := j.slotFor(counter-uint64(p.index), p.count, p.length, now)
	if slot.count != p.count || len(slot.packet) != p.length {
		return nil, false
	}
	copy(slot.packet[p.offset():], p.bytes)
	if slot.missing--; slot.missing > 0 {
		return nil, true
	}
	return slot.packet, true
}

// slotFor returns the packet's slot: its own, a free one, or that of the oldest packet.
func (j *joiner) slotFor(id uint64, count, length int, now time.Time) *joinSlot {
	spare := &j.slots[0]
	for i := range j.slots {
		slot := &j.slots[i]
		if slot.missing > 0 && slot.id == id {
			return slot
		}
		if spare.missing > 0 && (slot.missing == 0 || slot.began.Before(spare.began) || slot.began.Equal(spare.began) && slot.id < spare.id) {
			spare = slot
		}
	}
	if spare.missing > 0 {
		j.abandoned++
	}
	*spare = joinSlot{id: id, count: count, missing: count, began: now, packet: slices.Grow(spare.packet[:0], length)[:length]}
	return spare
}

// sweep gives up on overdue packets, and returns how many were lost since the last call.
func (j *joiner) sweep(now time.Time) (lost int) {
	for i := range j.slots {
		if slot := &j.slots[i]; slot.missing > 0 && now.Sub(slot.began) > joinTimeout {
			slot.missing = 0
			j.abandoned++
		}
	}
	lost, j.abandoned = j.abandoned, 0
	return lost
}
