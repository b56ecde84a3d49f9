package bloom

import (
	"fmt"
	"math"
	"math/bits"
)

// Hasher turns any bytes into a footprint. The zero value is Segmented(SHA256).
// It is safe for concurrent use, and gives the same footprints on every platform.
type Hasher struct {
	first, second Hash
	double        bool
}

// Segmented returns a Hasher that cuts one hash into segments of ⌈log₂ m⌉ bits, each a position
// (paper, section 5.4.3). Segments of m or more are skipped, so that no position is favoured.
// If the hash runs out, SplitMix64 stretches its first 64 bits.
func Segmented(h Hash) Hasher { return Hasher{first: h} }

// DoubleHashing returns a Hasher whose position i is h1 + i·h2 mod m (paper, equation 6).
// Each term is 32 bits of its hash, and different bits if both hashes are the same.
//
// That makes only m² footprints, and some of those repeat a position. In a small, sparse filter
// it causes several times the false positives of [Segmented].
func DoubleHashing(h1, h2 Hash) Hasher { return Hasher{first: h1, second: h2, double: true} }

// String describes the scheme and its hash functions.
func (h Hasher) String() string {
	if h.double {
		return fmt.Sprintf("double %v+%v", h.first, h.second)
	}
	return fmt.Sprintf("segmented %v", h.first)
}

// Footprint fills dst, of any length, with the element's positions in a filter of m bits and
// returns it. It panics unless 0 < m < 2^32.
func (h Hasher) Footprint(dst Sparse, element []byte, m int) Sparse {
	if m < 1 || uint64(m) > math.MaxUint32 {
		panic(fmt.Sprintf("bloom: no footprint in %d bits", m))
	}
	var source hashBits
	source.reset(h.first, element)
	if !h.double {
		width := bits.Len(uint(m - 1))
		for i := 0; i < len(dst); {
			if dst[i] = source.take(width); dst[i] < uint32(m) {
				i++
			}
		}
		return dst
	}

	position := uint64(source.take(32) % uint32(m))
	if h.second != h.first {
		source.reset(h.second, element)
	}
	step := uint64(source.take(32) % uint32(m))
	for i := range dst {
		dst[i] = uint32(position)
		if position += step; position >= uint64(m) {
			position -= uint64(m)
		}
	}
	return dst
}
