package channel

import (
	"encoding/binary"
	"iter"
)

// place is where a datagram stands among those that must not pass it.
type place struct {
	lane   uint16
	number uint32
}

// laneNumbers holds a number for each lane, in pages that are made as lanes are used.
type laneNumbers [1 << 8]*[1 << 8]uint32

func (n *laneNumbers) of(lane uint16) *uint32 {
	page := &n[lane>>8]
	if *page == nil {
		*page = new([1 << 8]uint32)
	}
	return &(*page)[uint8(lane)]
}

// A numbered datagram holds a packet or a piece. With contentHurried, the receiver stops waiting
// for the lane's earlier ones; and if it holds nothing, for this one too.
//
//	content (1), lane (2), number (4), packet or piece
const numberedHeaderLen = 7

func appendNumbered(b []byte, content byte, at place) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(append(b, content), at.lane), at.number)
}

func parseNumbered(b []byte) (at place, inner []byte, ok bool) {
	if len(b) < numberedHeaderLen {
		return at, nil, false
	}
	at, inner = place{binary.BigEndian.Uint16(b[1:]), binary.BigEndian.Uint32(b[3:])}, b[numberedHeaderLen:]
	switch {
	case len(inner) == 0:
		ok = b[0] == contentHurried
	case inner[0] == contentPiece:
		_, ok = parsePiece(inner)
	default:
		ok = inner[0] >= contentIP
	}
	return at, inner, ok
}

// report says what has become of a stretch of one repaired space.
//
//	content (1), DSCP (1), and varints: the first count; then the lengths of runs that arrived and are missing, in turn
type report struct {
	dscp uint8
	from uint64
	runs []byte
}

// maxReport fits the narrowest path, with room for one more pair of runs.
const maxReport = 480

// run is some consecutive counts.
type run struct{ first, end uint64 }

func beginReport(b []byte, dscp uint8, from uint64) []byte {
	return binary.AppendUvarint(append(b, contentReport, dscp), from)
}

func parseReport(b []byte) (r report, ok bool) {
	if len(b) < 2 || b[1] >= dscps {
		return r, false
	}
	v := varints{rest: b[2:]}
	r = report{dscp: b[1], from: v.next(), runs: v.rest}
	for end := r.from; len(v.rest) > 0 && !v.broken; {
		end += v.next()
		v.broken = v.broken || end != countOf(end)
	}
	return r, !v.broken
}

// all yields each run, and whether it is missing.
func (r report) all() iter.Seq2[run, bool] {
	return func(yield func(run, bool) bool) {
		v := varints{rest: r.runs}
		for first, missing := r.from, false; len(v.rest) > 0; missing = !missing {
			end := first + v.next()
			if !yield(run{first, end}, missing) {
				return
			}
			first = end
		}
	}
}

// marker shows the loss of a space's last datagrams, which no later one would.
//
//	content (1), DSCP (1), and varints: next, settled
type marker struct {
	dscp    uint8
	next    uint64 // the count of the next datagram
	settled uint64 // the sender needs no report of anything before this
}

func (m marker) appendTo(b []byte) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(append(b, contentMarker, m.dscp), m.next), m.settled)
}

func parseMarker(b []byte) (m marker, ok bool) {
	if len(b) < 2 || b[1] >= dscps {
		return m, false
	}
	v := varints{rest: b[2:]}
	m = marker{dscp: b[1], next: v.next(), settled: v.next()}
	return m, !v.broken && m.settled <= m.next
}

// varints reads numbers that are below 2⁵⁶, so that sums of a few cannot overflow.
type varints struct {
	rest   []byte
	broken bool
}

func (v *varints) next() uint64 {
	value, n := binary.Uvarint(v.rest)
	if n <= 0 || value != countOf(value) {
		v.rest, v.broken = nil, true
		return 0
	}
	v.rest = v.rest[n:]
	return value
}
