package merge

import (
	"cmp"
	"slices"
)

// A stream outlasts this many forged numbers. Each can leave a hole on both its sides, and a late join leaves one.
const (
	outlastedForgeries = 8
	maxHoles           = 2*outlastedForgeries + 1
)

// holes are the largest runs of numbers that a stream has skipped. A transit can forge a number
// and make the stream skip far ahead. The true packets then keep coming in the hole, and can be
// passed with no risk of a duplicate.
type holes []hole

type hole struct {
	first, end int64
	opensAt    moment // never, until a copy has come in it
}

func (hs *holes) add(first, end int64) {
	fresh := hole{first, end, never}
	if len(*hs) < maxHoles {
		*hs = append(*hs, fresh)
		return
	}
	bySize := func(a, b hole) int { return cmp.Compare(a.end-a.first, b.end-b.first) }
	if smallest := slices.MinFunc(*hs, bySize); bySize(smallest, fresh) <= 0 {
		(*hs)[slices.Index(*hs, smallest)] = fresh
	}
}

func (hs holes) find(number int64) *hole {
	for i := range hs {
		if h := &hs[i]; h.first <= number && number < h.end {
			return h
		}
	}
	return nil
}

// admit refuses stragglers, which would be out of order, and admits a stream that goes on.
func (hs *holes) admit(h *hole, number int64, now moment) bool {
	if h.opensAt = min(h.opensAt, now+patience); now < h.opensAt {
		return false
	}
	skipped := h.first
	if h.first = number + 1; skipped < number {
		hs.add(skipped, number) // this number may be forged too
	}
	return true
}
