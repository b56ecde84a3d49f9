package ibfproto

import "encoding/binary"

// Number ends the shim of a packet that goes on two trees, so that a member can pass on one copy,
// in order. Hops leave it alone, and no credential covers it.
//
//	+-----------------------------------------------+-------------+-+
//	|                    series                     |   layout    |S|
//	+-----------------------------------------------+-------------+-+
//	|                             count                             |
type Number struct {
	Series uint32 // 24 bits, which name one flow's run of counts
	Layout uint8  // 7 bits, which count how often the trees have changed in the series
	Second bool   // this copy is on the second tree
	Count  uint32 // from 0, and wrapping
}

const numberLen = 8

// Numbered reports whether the shim has a [Number].
func (s Shim) Numbered() bool { return s[0]&flagNumbered != 0 }

// Number returns the zero value if the shim has none.
func (s Shim) Number() Number {
	if !s.Numbered() {
		return Number{}
	}
	bits := binary.BigEndian.Uint64(s[len(s)-numberLen:])
	return Number{Series: uint32(bits >> 40), Layout: uint8(bits>>32) >> 1, Second: bits>>32&1 != 0, Count: uint32(bits)}
}

// SetNumber writes the bits that fit. It does nothing to a shim that has no number.
func (s Shim) SetNumber(n Number) {
	bits := uint64(n.Series)<<40 | uint64(n.Layout<<1)<<32 | uint64(n.Count)
	if n.Second {
		bits |= 1 << 32
	}
	if s.Numbered() {
		binary.BigEndian.PutUint64(s[len(s)-numberLen:], bits)
	}
}

// steering returns the part that decides where the packet goes, which is the same for a run of packets.
func (s Shim) steering() []byte {
	if s.Numbered() {
		return s[:len(s)-numberLen]
	}
	return s
}
