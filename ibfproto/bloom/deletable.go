package bloom

import (
	"fmt"
	"slices"
)

// Deletable is a filter whose elements can mostly be removed again (paper, section 4.2).
//
// Its last r bits are a map of r equal regions of the other bits. A region is marked once
// two elements share a bit in it; in an unmarked region each set bit has one owner, who may
// clear it. With no regions, nothing can be deleted.
type Deletable struct {
	filter  Filter
	bytes   []byte // the filter and the region map after it
	regions int
}

// NewDeletable returns an empty filter of m bits in all, of which r map the regions.
// It panics unless 0 ≤ r ≤ m/2.
func NewDeletable(m, r int) Deletable {
	return ViewDeletable(New(m).bytes, m, r)
}

// ViewDeletable is to NewDeletable what View is to New.
func ViewDeletable(b []byte, m, r int) Deletable {
	checkRegions(m, r)
	return Deletable{filter: View(b, m-r), bytes: View(b, m).bytes, regions: r}
}

func checkRegions(m, r int) {
	if r < 0 || r > m/2 {
		panicRegions(m, r)
	}
}

func panicRegions(m, r int) {
	panic(fmt.Sprintf("bloom: no room for %d regions in %d bits", r, m))
}

// Len returns the number of bits left to elements. Footprints are drawn for this size.
func (d Deletable) Len() int { return d.filter.m }

// Bytes returns the storage of the filter and its region map, not a copy.
func (d Deletable) Bytes() []byte { return d.bytes }

// Clone returns a filter with the same bits and region map in storage of its own.
func (d Deletable) Clone() Deletable {
	return ViewDeletable(slices.Clone(d.bytes), d.filter.m+d.regions, d.regions)
}

// Filter returns the elements' bits, not a copy. Use it to read: what is inserted
// through it goes unrecorded in the region map.
func (d Deletable) Filter() Filter { return d.filter }

// Fill returns the share of the elements' bits that are set.
func (d Deletable) Fill() float64 { return d.filter.Fill() }

// Test reports whether the element may be present. False is certain.
func (d Deletable) Test(element Sparse) bool { return d.filter.Test(element) }

// Insert adds an element, and marks the regions in which it meets another.
func (d Deletable) Insert(element Sparse) {
	if d.regions > 0 {
		// Marking first keeps an element with a repeated position from colliding with itself.
		for _, position := range element {
			if hasBit(d.bytes, position) {
				setBit(d.bytes, d.regionMark(position))
			}
		}
	}
	d.filter.Insert(element)
}

// Delete clears the element's bits in unmarked regions, and reports whether it had any.
// Delete only what was inserted, and only once: the bits of a false positive belong to others.
func (d Deletable) Delete(element Sparse) bool {
	if d.regions == 0 || !d.Test(element) {
		return false
	}
	deleted := false
	for _, position := range element {
		if !hasBit(d.bytes, d.regionMark(position)) {
			clearBit(d.bytes, position)
			deleted = true
		}
	}
	return deleted
}

// CanDelete reports what Delete would, and changes nothing.
func (d Deletable) CanDelete(element Sparse) bool {
	return d.Test(element) && slices.ContainsFunc(element, d.clearable)
}

// DeletableOnes returns the number of set bits that deleting every element would clear.
func (d Deletable) DeletableOnes() (ones int) {
	for position := range uint32(d.filter.m) {
		if hasBit(d.bytes, position) && d.clearable(position) {
			ones++
		}
	}
	return ones
}

func (d Deletable) clearable(position uint32) bool {
	return d.regions > 0 && !hasBit(d.bytes, d.regionMark(position))
}

// regionMark returns the bit that marks the region of a position.
func (d Deletable) regionMark(position uint32) uint32 {
	m := uint64(d.filter.m)
	return uint32(m + uint64(position)*uint64(d.regions)/m)
}
