package bloom

// Counting is a filter of 2-bit counters, the usual way to allow deletion and the yardstick
// for [Deletable] (paper, section 5.2.2). A counter that reaches 3 stays there, so an
// overflow costs deletability and never causes a false negative.
// Copies of a Counting share its counters.
type Counting struct {
	bytes []byte
	cells int
}

const saturated = 3

// NewCounting returns an empty filter of m bits in all, and so of m/2 counters.
// It panics unless m is at least 2.
func NewCounting(m int) Counting { return ViewCounting(New(m).bytes, m) }

// ViewCounting is to NewCounting what View is to New.
func ViewCounting(b []byte, m int) Counting {
	return Counting{bytes: View(b, m&^1).bytes, cells: m / 2}
}

// Len returns the number of counters. Footprints are drawn for this size.
func (c Counting) Len() int { return c.cells }

// Bytes returns the filter's storage, not a copy.
func (c Counting) Bytes() []byte { return c.bytes }

// Fill returns the share of counters that are not zero.
func (c Counting) Fill() float64 {
	used := 0
	for cell := range uint32(c.cells) {
		if c.count(cell) > 0 {
			used++
		}
	}
	return float64(used) / float64(c.cells)
}

// Insert adds an element. Its positions must be below Len.
func (c Counting) Insert(element Sparse) {
	for _, cell := range element {
		if c.count(cell) < saturated {
			c.bytes[cell/4] += 1 << counterShift(cell)
		}
	}
}

// Test reports whether the element may be present. False is certain.
func (c Counting) Test(element Sparse) bool {
	for _, cell := range element {
		if c.count(cell) == 0 {
			return false
		}
	}
	return true
}

// Delete takes back one Insert of the element, and reports whether that made it test absent.
// Delete only what was inserted: the counts of a false positive belong to others.
func (c Counting) Delete(element Sparse) bool {
	if !c.Test(element) {
		return false
	}
	for _, cell := range element {
		if count := c.count(cell); 0 < count && count < saturated {
			c.bytes[cell/4] -= 1 << counterShift(cell)
		}
	}
	return !c.Test(element)
}

func (c Counting) count(cell uint32) byte { return c.bytes[cell/4] >> counterShift(cell) & saturated }

func counterShift(cell uint32) uint32 { return 6 - 2*(cell%4) }
