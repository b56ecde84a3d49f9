package bloom

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"slices"
)

// Sparse is an element's footprint as a list of bit positions. Positions may repeat.
type Sparse []uint32

// Filter is a Bloom filter of any number of bits. Bit 0 is the high bit of the first byte.
// Copies of a Filter share its bits.
type Filter struct {
	bytes []byte
	m     int
}

// New returns an empty filter of m bits. It panics unless m is positive.
func New(m int) Filter {
	return View(make([]byte, (max(m, 0)+7)/8), m)
}

// View returns the filter that the first m bits of b hold, without copying them.
// It panics unless m is positive and b is that long.
func View(b []byte, m int) Filter {
	if m < 1 || m > 8*len(b) {
		panicSize(m, len(b))
	}
	return Filter{bytes: b[:(m+7)/8], m: m}
}

func panicSize(m, bytes int) {
	panic(fmt.Sprintf("bloom: no filter of %d bits in %d bytes", m, bytes))
}

// Len returns m, the number of bits.
func (f Filter) Len() int { return f.m }

// Bytes returns the filter's storage, not a copy.
func (f Filter) Bytes() []byte { return f.bytes }

// Clone returns a filter with the same bits in storage of its own.
func (f Filter) Clone() Filter { return Filter{bytes: slices.Clone(f.bytes), m: f.m} }

// Clear removes all elements. Bits of the last byte that lie past Len stay as they are.
func (f Filter) Clear() {
	clear(f.bytes[:f.m/8])
	if rest := f.m % 8; rest != 0 {
		f.bytes[f.m/8] &= 0xff >> rest
	}
}

// String returns the bits as the digits 0 and 1, bit 0 first.
func (f Filter) String() string {
	digits := slices.Repeat([]byte{'0'}, f.m)
	for _, position := range f.Sparse() {
		digits[position] = '1'
	}
	return string(digits)
}

// Insert adds an element. Its positions must be below Len.
func (f Filter) Insert(element Sparse) {
	for _, position := range element {
		setBit(f.bytes, position)
	}
}

// Test reports whether the element may have been inserted. False is certain.
func (f Filter) Test(element Sparse) bool {
	for _, position := range element {
		if !hasBit(f.bytes, position) {
			return false
		}
	}
	return true
}

// Ones returns the number of bits that are set.
func (f Filter) Ones() int {
	ones, whole := 0, f.bytes[:f.m/8]
	for ; len(whole) >= 8; whole = whole[8:] {
		ones += bits.OnesCount64(binary.LittleEndian.Uint64(whole))
	}
	for _, b := range whole {
		ones += bits.OnesCount8(b)
	}
	if rest := f.m % 8; rest != 0 {
		ones += bits.OnesCount8(f.bytes[f.m/8] >> (8 - rest))
	}
	return ones
}

// Fill returns the share of bits that are set, the paper's ρ.
func (f Filter) Fill() float64 { return float64(f.Ones()) / float64(f.m) }

// Posterior returns ρ^k: the chance that k independent positions all meet set bits.
func (f Filter) Posterior(k int) float64 {
	fill, chance := f.Fill(), 1.0
	for range k {
		chance *= fill
	}
	return chance
}

func hasBit(b []byte, i uint32) bool { return b[i/8]&(0x80>>(i%8)) != 0 }
func setBit(b []byte, i uint32)      { b[i/8] |= 0x80 >> (i % 8) }
func clearBit(b []byte, i uint32)    { b[i/8] &^= 0x80 >> (i % 8) }
