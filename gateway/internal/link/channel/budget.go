package channel

import "time"

const (
	// A sparse flow earns too little to be repaired by its share alone.
	minBurst     = 32 << 10
	freeBytesPer = time.Second / (4 << 10)
)

// budget keeps resends to a quarter of all that is sent, after a burst of about one deadline's worth.
type budget struct {
	debt   int
	recent [3]int // bytes first sent in this half of a deadline, and in the two before
	since  moment // when this half began
}

func (b *budget) earn(bytes int, now moment, t timing) {
	b.age(now, t)
	b.recent[0] += bytes
	b.debt = max(b.debt-bytes/3, 0)
}

// spend takes the bytes if that leaves the debt within a share of the burst.
func (b *budget) spend(bytes int, share float64, now moment, t timing) bool {
	b.age(now, t)
	if burst := max(b.recent[0]+b.recent[1]+b.recent[2], minBurst); float64(b.debt+bytes) > share*float64(burst) {
		return false
	}
	b.debt += bytes
	return true
}

func (b *budget) age(now moment, t timing) {
	half := max(t.deadline/2, 1)
	if halves := (now - b.since) / half; halves > 0 {
		for range min(int(halves), len(b.recent)) {
			b.recent = [3]int{0, b.recent[0], b.recent[1]}
		}
		b.debt, b.since = max(b.debt-int(halves*half/freeBytesPer), 0), b.since+halves*half
	}
}
