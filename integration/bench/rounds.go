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

// spreadOf takes the median of an even number of values halfway between the middle two.
func spreadOf(values ...float64) spread {
	sorted, last := slices.Sorted(slices.Values(values)), len(values)-1
	return spread{(sorted[last/2] + sorted[(last+1)/2]) / 2, sorted[0], sorted[last]}
}

func sustainedRate(r rateResult) float64 { return float64(r.Sustained.Rate) }
func lightDelay(r rateResult) float64    { return r.Light.Median }

// series is one contender with one size of datagram, in each round that measured it.
type series []rateResult

func (r *results) series(c contender, size int) series {
	return slices.DeleteFunc(slices.Clone(r.Rates), func(m rateResult) bool { return m.Contender != c.title || m.Size != size })
}

func (s series) figures(figure func(rateResult) float64) (values []float64) {
	for _, m := range s {
		values = append(values, figure(m))
	}
	return values
}

func (s series) spread(figure func(rateResult) float64) spread { return spreadOf(s.figures(figure)...) }

// middleRound returns the round with the median rate; of an even number, the slower of the middle two.
func (s series) middleRound() rateResult {
	sorted := slices.SortedFunc(slices.Values(s), func(a, b rateResult) int { return cmp.Compare(sustainedRate(a), sustainedRate(b)) })
	return sorted[(len(sorted)-1)/2]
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
