//go:build bench

package bench

import (
	"cmp"
	"slices"
)

// spread is a figure from several rounds.
type spread struct {
	Median  float64 `json:"median"`
	Lowest  float64 `json:"lowest"`
	Highest float64 `json:"highest"`
}

func spreadOf(values ...float64) spread {
	return spread{middle(values, func(v float64) float64 { return v }), slices.Min(values), slices.Max(values)}
}

// middle returns the item with the median figure; of an even number, the lower.
func middle[T float64 | rateResult](items []T, figure func(T) float64) T {
	sorted := slices.SortedFunc(slices.Values(items), func(a, b T) int { return cmp.Compare(figure(a), figure(b)) })
	return sorted[(len(sorted)-1)/2]
}

func sustainedRate(r rateResult) float64 { return float64(r.Sustained.Rate) }
func lightDelay(r rateResult) float64    { return r.Light.Median }

// series is one contender with one size of datagram, in each round that measured it.
type series []rateResult

func (r *results) series(c contender, size int) series {
	return slices.DeleteFunc(slices.Clone(r.Rates), func(m rateResult) bool { return m.Contender != c.title || m.Size != size })
}

// ratios sets each round against the highest figure of the peers in that same round.
// It leaves out a round that any of them lacks.
func (s series) ratios(figure func(rateResult) float64, peers ...series) (ratios []float64) {
	for _, ours := range s {
		var theirs []float64
		for _, m := range slices.Concat(peers...) {
			if m.Round == ours.Round {
				theirs = append(theirs, figure(m))
			}
		}
		if len(theirs) == len(peers) {
			ratios = append(ratios, ratio(figure(ours), slices.Max(theirs)))
		}
	}
	return ratios
}
