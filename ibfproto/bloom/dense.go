package bloom

import (
	"encoding/binary"
	"fmt"
)

// Dense returns the footprint as a filter of m bits that holds nothing else (paper, section 3.2).
// It is inserted by [Filter.Merge] and tested by [Filter.Contains], whatever its k.
func (s Sparse) Dense(m int) Filter {
	f := New(m)
	f.Insert(s)
	return f
}

// Sparse returns the positions of the set bits, in ascending order.
func (f Filter) Sparse() Sparse {
	positions := make(Sparse, 0, f.Ones())
	for position := range uint32(f.m) {
		if hasBit(f.bytes, position) {
			positions = append(positions, position)
		}
	}
	return positions
}

// Merge adds every element of the other filter. It panics unless both have the same size.
func (f Filter) Merge(other Filter) {
	ours, theirs := f.alongside(other)
	for ; len(theirs) > 8; ours, theirs = ours[8:], theirs[8:] {
		binary.NativeEndian.PutUint64(ours, binary.NativeEndian.Uint64(ours)|binary.NativeEndian.Uint64(theirs))
	}
	last := len(theirs) - 1
	for i, b := range theirs[:last] {
		ours[i] |= b
	}
	ours[last] |= theirs[last] & f.lastByteMask()
}

// Contains reports whether every bit of the other filter is set in this one.
// It panics unless both have the same size.
func (f Filter) Contains(other Filter) bool {
	ours, theirs := f.alongside(other)
	var missing uint64
	for ; len(theirs) > 8; ours, theirs = ours[8:], theirs[8:] {
		missing |= binary.NativeEndian.Uint64(theirs) &^ binary.NativeEndian.Uint64(ours)
	}
	last := len(theirs) - 1
	for i, b := range theirs[:last] {
		missing |= uint64(b &^ ours[i])
	}
	return missing == 0 && theirs[last]&^ours[last]&f.lastByteMask() == 0
}

func (f Filter) alongside(other Filter) (ours, theirs []byte) {
	if f.m != other.m {
		panic(fmt.Sprintf("bloom: filters of %d and %d bits do not combine", f.m, other.m))
	}
	return f.bytes, other.bytes
}

// lastByteMask selects the bits of the last byte that belong to the filter.
func (f Filter) lastByteMask() byte { return 0xff << (-f.m & 7) }
