package bloom

import (
	"math"
	"slices"
)

// Candidate is one of the d filters that hold a set. A packet carries its Number and its Filter.
type Candidate struct {
	Number int
	Filter Deletable

	tags  Tags
	names []Sparse
}

// Candidates builds the d filters of the named elements, each of m bits with r regions.
// Draw the names for m-r bits, and leave r zero if nothing will be deleted.
func (t Tags) Candidates(m, r int, names []Sparse) []Candidate {
	candidates := make([]Candidate, t.Len())
	var room footprintRoom
	for number := range candidates {
		filter := NewDeletable(m, r)
		for _, name := range names {
			filter.Insert(t.Footprint(room[:], name, number))
		}
		candidates[number] = Candidate{Number: number, Filter: filter, tags: t, names: names}
	}
	return candidates
}

// footprintRoom keeps footprints of any sensible k off the heap.
type footprintRoom [32]uint32

// K returns the number of positions in each of the candidate's footprints.
func (c Candidate) K() int { return c.tags.K(c.Number) }

// Count returns how many of the named elements test present.
func (c Candidate) Count(names []Sparse) (present int) {
	var room footprintRoom
	for _, name := range names {
		if c.Filter.Test(c.tags.Footprint(room[:], name, c.Number)) {
			present++
		}
	}
	return present
}

// Criterion scores a candidate. Lower is better, and +Inf rules it out.
type Criterion func(Candidate) float64

// Best returns the candidate that the first criterion scores lowest. Later criteria break ties,
// and then the earlier candidate wins. It reports false if all are ruled out.
func Best(candidates []Candidate, criteria ...Criterion) (best Candidate, ok bool) {
	scores, lowest := make([]float64, len(criteria)), make([]float64, len(criteria))
	for _, candidate := range candidates {
		for i, criterion := range criteria {
			scores[i] = criterion(candidate)
		}
		if !slices.Contains(scores, math.Inf(1)) && (!ok || slices.Compare(scores, lowest) < 0) {
			best, ok = candidate, true
			copy(lowest, scores)
		}
	}
	return best, ok
}

// ByFill prefers the lowest posterior estimate ρ^k, which for a constant k is the lowest fill.
func ByFill() Criterion {
	return func(c Candidate) float64 { return c.Filter.Filter().Posterior(c.K()) }
}

// ByFalsePositives prefers the fewest matches among the named elements, which are not in the set.
// Most of the gain holds only for those elements, so name the ones that will be tested.
func ByFalsePositives(names []Sparse) Criterion {
	return func(c Candidate) float64 { return float64(c.Count(names)) }
}

// Avoiding rules out a candidate in which any of the named elements tests present.
func Avoiding(names []Sparse) Criterion {
	return func(c Candidate) float64 {
		if c.Count(names) > 0 {
			return math.Inf(1)
		}
		return 0
	}
}

// ByDeletableBits prefers the most bits that can be cleared. It scores minus their number.
func ByDeletableBits() Criterion {
	return func(c Candidate) float64 { return -float64(c.Filter.DeletableOnes()) }
}

// ByDeletableElements prefers the most elements that can be deleted. It scores minus their number.
func ByDeletableElements() Criterion {
	return func(c Candidate) (score float64) {
		var room footprintRoom
		for _, name := range c.names {
			if c.Filter.CanDelete(c.tags.Footprint(room[:], name, c.Number)) {
				score--
			}
		}
		return score
	}
}
