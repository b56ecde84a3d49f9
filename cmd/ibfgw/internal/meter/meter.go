// Package meter makes numbered datagrams, and tells loss, duplicates and reordering from them.
package meter

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
)

// A datagram is: "ibfgw", the stream's random ID (8), its number from zero (8), zeros.
const (
	magic = "ibfgw"
	// MinSize is the smallest numbered datagram.
	MinSize = len(magic) + 16

	// window is how late a datagram may be and still be told from a duplicate.
	window     = 1 << 16
	maxStreams = 1024
)

// Source makes one stream.
type Source struct {
	payload []byte
	next    uint64
}

// NewSource returns a stream of datagrams of that size, which must be at least MinSize.
func NewSource(size int) *Source {
	payload := make([]byte, size)
	binary.BigEndian.PutUint64(payload[copy(payload, magic):], rand.Uint64())
	return &Source{payload: payload}
}

// Next returns the next datagram, which is valid until the next call.
func (s *Source) Next() []byte {
	binary.BigEndian.PutUint64(s.payload[len(magic)+8:], s.next)
	s.next++
	return s.payload
}

// Counts describe what has arrived. Loss counts from the first datagram that was seen of each
// stream to the last, so what is lost after that is not known.
type Counts struct{ Received, Bytes, Lost, Duplicates, Reordered int64 }

// Meter counts the datagrams of any number of streams. The zero value is ready for use.
type Meter struct {
	Counts
	streams map[uint64]*stream
}

type stream struct {
	first, highest uint64
	seen           [window]bool
}

// Add counts a datagram, and reports whether it was a numbered one.
func (m *Meter) Add(payload []byte) (numbered bool) {
	m.Received, m.Bytes = m.Received+1, m.Bytes+int64(len(payload))
	if len(payload) < MinSize || !bytes.HasPrefix(payload, []byte(magic)) {
		return false
	}
	id, number := binary.BigEndian.Uint64(payload[len(magic):]), binary.BigEndian.Uint64(payload[len(magic)+8:])
	s := m.streams[id]
	switch {
	case s == nil:
		if m.streams == nil || len(m.streams) == maxStreams {
			m.streams = map[uint64]*stream{}
		}
		s = &stream{first: number, highest: number}
		m.streams[id] = s
	case number > s.highest:
		m.Lost += int64(number - s.highest - 1)
		for gap := range min(number-s.highest, window) {
			s.seen[(number-gap)%window] = false
		}
		s.highest = number
	case s.highest-number >= window:
		m.Reordered++
		return true
	case s.seen[number%window]:
		m.Duplicates++
	default:
		if m.Reordered++; number > s.first {
			m.Lost--
		}
	}
	s.seen[number%window] = true
	return true
}
