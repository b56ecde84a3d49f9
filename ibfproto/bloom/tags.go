package bloom

import (
	"fmt"
	"slices"
)

// MaxCandidates is the most footprints that [Tags] give an element.
const MaxCandidates = 1 << 16

// Tags give each element d equivalent footprints, so that a sender can build d filters and
// send the best, with its number (paper, section 4.1).
//
// An element's name is a list of NameLen positions, drawn by a [Hasher] or a [Binding].
// Each candidate's footprint is a part of it. Tags are safe for concurrent use.
type Tags struct {
	picks   [][]int // for each candidate, which of a name's positions it takes
	nameLen int
}

// ConstantTags returns d candidates of k positions each. It panics unless both are
// positive and d is at most MaxCandidates.
func ConstantTags(d, k int) Tags { return DistributedTags(d, k, k) }

// DistributedTags returns d candidates whose k rises evenly from minK to maxK, so that one
// of them suits any number of elements. It panics as ConstantTags does, or if maxK < minK.
func DistributedTags(d, minK, maxK int) Tags {
	if d < 1 || d > MaxCandidates || minK < 1 || maxK < minK {
		panic(fmt.Sprintf("bloom: no %d candidates with k from %d to %d", d, minK, maxK))
	}
	t := Tags{picks: make([][]int, d)}
	for candidate := range t.picks {
		k := minK + candidate*(maxK-minK+1)/d
		t.picks[candidate] = run(t.nameLen, k)
		t.nameLen += k
	}
	return t
}

// CompactTags returns a candidate for each way to choose k of k+x positions. Names are far
// shorter than with ConstantTags, but the candidates overlap, and so the best gains less.
// It panics unless k is positive, x is not negative and there are at most MaxCandidates ways.
func CompactTags(k, x int) Tags {
	if k < 1 || x < 0 {
		panic(fmt.Sprintf("bloom: no way to choose %d of %d positions", k, k+x))
	}
	t := Tags{nameLen: k + x}
	for pick := run(0, k); len(t.picks) < MaxCandidates; {
		t.picks = append(t.picks, slices.Clone(pick))
		// The next in lexical order raises the last index that has room, and packs the rest behind it.
		i := k - 1
		for i >= 0 && pick[i] == x+i {
			i--
		}
		if i < 0 {
			return t
		}
		copy(pick[i:], run(pick[i]+1, k-i))
	}
	panic(fmt.Sprintf("bloom: more than %d ways to choose %d of %d positions", MaxCandidates, k, k+x))
}

func run(first, length int) []int {
	indices := make([]int, length)
	for i := range indices {
		indices[i] = first + i
	}
	return indices
}

// Len returns d, the number of candidates.
func (t Tags) Len() int { return len(t.picks) }

// NameLen returns the number of positions in an element's name.
func (t Tags) NameLen() int { return t.nameLen }

// K returns the number of positions in a candidate's footprints.
func (t Tags) K(candidate int) int { return len(t.picks[candidate]) }

// Footprint returns the named element's footprint under one candidate.
// It overwrites dst, and allocates only if that has no room for K positions.
func (t Tags) Footprint(dst, name Sparse, candidate int) Sparse {
	dst = dst[:0]
	for _, index := range t.picks[candidate] {
		dst = append(dst, name[index])
	}
	return dst
}
