package bloom

import (
	"fmt"
	"math/bits"
)

// WeakFootprint is the paper's Algorithm 1, for study. It protects nothing: use a [Binding].
//
// It fills dst with k positions in a filter as long as the name, and returns it. Each is one
// k-th of name xor packetID, folded to ⌈log₂ m⌉ bits. Folding is linear, so a filter holds for
// every packetID with the same fold, and finding those takes no secret. The printed shift by the
// candidate's number is done as a rotation, since a shift would leave the filter; where m is a
// power of two, that moves all positions alike, and no candidate is better than another.
//
// It panics unless name and packetID are equally long and have at least k bits.
func WeakFootprint(dst Sparse, name, packetID []byte, candidate uint8) Sparse {
	m, k := 8*len(name), len(dst)
	if len(packetID) != len(name) || k < 1 || k > m {
		panic(fmt.Sprintf("bloom: no %d positions from a name of %d bytes and an ID of %d", k, len(name), len(packetID)))
	}
	segment, width := m/k, bits.Len(uint(m-1))
	rows := (segment + width - 1) / width
	for j := range dst {
		var folded uint32
		for cell := range rows * width {
			// The last row is padded from the segment's start.
			bit := uint32(j*segment + cell%segment)
			if hasBit(name, bit) != hasBit(packetID, bit) {
				folded ^= 1 << (width - 1 - cell%width)
			}
		}
		turn := int(candidate) % width
		dst[j] = (folded<<turn | folded>>(width-turn)) & (1<<width - 1) % uint32(m)
	}
	return dst
}
