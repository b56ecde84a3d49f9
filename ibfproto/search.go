package ibfproto

import (
	"math"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

// replay builds one of a shim's filters, and predicts what the gateways would make of it.
type replay interface {
	// hopeless reports, cheaply, that no candidate of m bits and this k is worth building.
	hopeless(m, k int) bool
	// try builds the filter in the section's zeroed bits, and reports whether it is good.
	try(section Section) bool
}

// search finds a good filter of at most budget bytes, if it can.
type search func(r replay, n need, budget int) (Section, bool)

// smallest finds the shortest good filter of at most budget bytes. At each size it tries the 64
// candidates (paper, section 4.1) with each k that stands a chance.
func smallest(r replay, _ need, budget int) (Section, bool) {
	var bits []byte
	for size := wordLen; size <= min(budget, largestFilter); size += wordLen {
		bits = append(bits, make([]byte, wordLen)...)
		for k := maxK; k >= minK; k-- {
			if section, ok := tryCandidates(r, bits, k); ok {
				return section, true
			}
		}
	}
	return Section{}, false
}

// soonest begins at the size that has these odds, and grows in long steps.
func (o odds) soonest(r replay, n need, budget int) (Section, bool) {
	size, best := n.shape(o)
	for budget = min(budget, largestFilter) &^ (wordLen - 1); budget > 0; size += wordLen * (1 + size/(16*wordLen)) {
		bits := make([]byte, min(size, budget))
		for _, k := range [...]int{best, best - 1, best + 1} {
			if section, ok := tryCandidates(r, bits, k); ok {
				return section, true
			}
		}
		if size >= budget {
			break
		}
	}
	return Section{}, false
}

func tryCandidates(r replay, bits []byte, k int) (Section, bool) {
	if k < minK || k > maxK || r.hopeless(8*len(bits), k) {
		return Section{}, false
	}
	for candidate := range candidates {
		clear(bits)
		if section := (Section{K: k, Candidate: candidate, Bits: bits}); r.try(section) {
			return section, true
		}
	}
	return Section{}, false
}

// Where this many false positives are expected, one candidate in 8,000 has none.
const hopelessMatches = 9

// luckyFill is a fill that n elements undercut only by rare luck: the mean, less three
// standard deviations, in the Poisson approximation of the occupancy problem.
func luckyFill(m, n, k int) float64 {
	load := float64(k*n) / float64(m)
	empty := math.Exp(-load)
	deviation := math.Sqrt(empty * (1 - (1+load)*empty) / float64(m))
	return max(0, 1-empty-3*deviation)
}

// boundElement is an element with the PRF of the gateway that tests it.
type boundElement struct {
	element
	binding *bloom.Binding
}

// digestTable draws elements on demand, and remembers them from one size to the next.
// Most candidates fail early, so most of the table is never drawn.
type digestTable struct {
	elements []boundElement
	drawn    [candidates][]bloom.Digest
}

func (t *digestTable) add(e element, binding *bloom.Binding) {
	t.elements = append(t.elements, boundElement{e, binding})
}

// drawStep is how many digests to draw before looking whether any more are needed.
const drawStep = 256

// upTo returns a candidate's digests of the first n elements.
func (t *digestTable) upTo(n, candidate int) []bloom.Digest {
	drawn := t.drawn[candidate]
	if drawn == nil {
		drawn = make([]bloom.Digest, 0, min(len(t.elements), max(n, drawStep)))
	}
	for len(drawn) < n {
		next := t.elements[len(drawn)]
		drawn = append(drawn, next.digest(next.binding, candidate))
	}
	t.drawn[candidate] = drawn
	return drawn[:n]
}

func (t *digestTable) all(candidate int) []bloom.Digest { return t.upTo(len(t.elements), candidate) }

// passes reports whether any element is in the filter.
func (t *digestTable) passes(filter bloom.Filter, section Section) bool {
	for first := 0; first < len(t.elements); first += drawStep {
		for _, digest := range t.upTo(min(first+drawStep, len(t.elements)), section.Candidate)[first:] {
			if filter.TestDigest(digest, section.K) {
				return true
			}
		}
	}
	return false
}
