//go:build bench

package load

import (
	"math"
	"math/bits"
	"time"
)

// precision is how many leading bits of a delay are kept. The error is under 1%.
const precision = 8

// histogram counts delays by their binary exponent and their leading bits.
type histogram struct {
	counts [64][1 << precision]uint32
	total  int
}

func (h *histogram) add(delay time.Duration) {
	shift := max(0, bits.Len64(uint64(delay))-precision)
	h.counts[shift][uint64(delay)>>shift]++
	h.total++
}

// quantile returns 0 if nothing was counted.
func (h *histogram) quantile(q float64) time.Duration {
	rank := int(math.Ceil(q * float64(h.total)))
	for shift := range h.counts {
		for leading, count := range &h.counts[shift] {
			if rank -= int(count); rank <= 0 {
				return time.Duration(leading) << shift
			}
		}
	}
	return 0
}
