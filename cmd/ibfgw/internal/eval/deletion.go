package eval

import (
	"math"
	"math/rand/v2"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

func regionCounts() []int { return []int{4, 8, 16, 32, 64} }

// measureDeletion builds d candidates with r regions in the usual filter, and deletes all that it can.
func measureDeletion(l *lab, n, r, d int) measured {
	m, tags := roomLeft(usualM, d), bloom.ConstantTags(d, usualK)
	return l.measure(func(rng *rand.Rand, out trial.Samples) {
		draw := keyedNamer(rng)
		names := draw.names(n, tags.NameLen(), m-r)
		candidates := tags.Candidates(m, r, names)
		byElements := bloom.ByDeletableElements()
		out.AddShare("elements", -int(byElements(best(candidates, byElements))), n)

		chosen := best(candidates, bloom.ByDeletableBits())
		out.AddShare("bits", chosen.Filter.DeletableOnes(), chosen.Filter.Filter().Ones())
		out.Add("before", posterior(chosen))
		for _, name := range names {
			chosen.Filter.Delete(tags.Footprint(nil, name, chosen.Number))
		}
		out.Add("after", posterior(chosen))

		counting := bloom.NewCounting(usualM)
		for _, footprint := range draw.names(n, usualK, counting.Len()) {
			counting.Insert(footprint)
		}
		out.Add("counting", math.Pow(counting.Fill(), usualK))
	})
}

const (
	deletableElements = "deletable elements, %"
	deletableBits     = "deletable bits, %"
	deletionNotes     = `In per cent, at m=256 and k=5. elements is the share that can be deleted in the candidate best at that. The rest are
of the candidate with the most deletable bits: their share, and its false positives before and after they are cleared.`
)

func deletability() Experiment {
	byRegions := func(p plot) plot {
		p.x, p.xTitle = "r", "regions, r"
		return p
	}
	formulas := byRegions(byElements("deletability-formulas", "Deletability: formulas and measurement (m=256, n=24)",
		deletableElements, "", "elements", "estimate", "equation_7", "appendix"))
	formulas.only = where("n", 24)
	return Experiment{
		Name: "deletability", Title: "the share of deletable elements (figures 3 and 6a)", trials: 2000,
		notes: `In per cent, at m=256 and k=5 with one candidate: measured, by our estimate, by the paper's equation 7 (no less
than 0), and by the last form in its appendix A.`,
		rows: func(l *lab) []row {
			return sweep(regionCounts(), elementCounts(), func(r, n int) row {
				pairs, left, regions := float64(n*(n-1)/2*usualK), float64(usualM-r), float64(r)
				return row{
					integer("r", r), integer("n", n), measureDeletion(l, n, r, 1).percent("elements").printedIf(r == 32 && n == 24, 80),
					percent("estimate", bloom.Deletability(usualM, n, usualK, r)),
					percent("equation_7", max(0, 1-pairs/(regions*left))),
					percent("appendix", math.Pow(1-pairs/(left*left), left/regions)),
				}
			})
		},
		plots: []plot{
			byRegions(byElements("figure-3a", "Figure 3a: deletability by equation 7 (m=256)", deletableElements, "n", "equation_7")),
			byElements("figure-3b", "Figure 3b: deletability by equation 7 (m=256)", deletableElements, "r", "equation_7"),
			byElements("figure-6a", "Figure 6a: deletable elements (m=256, d=1)", deletableElements, "r", "elements"),
			formulas,
		},
	}
}

func regions() Experiment {
	return Experiment{
		Name: "regions", Title: "deletion by the number of regions, with 16 candidates (figures 6b and 8)", trials: 1000,
		notes: deletionNotes + "\nplain and counting are the false positives of a plain filter and of 2-bit counters in the same 256 bits.",
		rows: func(l *lab) []row {
			return sweep(regionCounts(), elementCounts(), func(r, n int) row {
				got := measureDeletion(l, n, r, usualD)
				return row{
					integer("r", r), integer("n", n), got.percent("elements"), got.percent("bits").printedIf(r == 32 && n == 24, 50),
					got.percent("before"), got.percent("after"), percent("plain", bloom.Exact(usualM, n, usualK)), got.percent("counting"),
				}
			})
		},
		plots: []plot{
			byElements("figure-6b", "Figure 6b: deletable bits (m=256, d=16)", deletableBits, "r", "bits"),
			byElements("figure-8a", "Figure 8a: before deletion (m=256, d=16)", falsePositives, "r", "before"),
			byElements("figure-8b", "Figure 8b: after deletion (m=256, d=16)", falsePositives, "r", "after"),
		},
	}
}

func deletionChoices() Experiment {
	const r = 16
	return Experiment{
		Name: "deletion-choices", Title: "deletion by the number of candidates, with 16 regions (figures 7 and 9)", trials: 600,
		notes: deletionNotes,
		rows: func(l *lab) []row {
			return sweep(candidateCounts(), elementCounts(), func(d, n int) row {
				got := measureDeletion(l, n, r, d)
				return row{
					integer("d", d), integer("n", n),
					got.percent("elements"), got.percent("bits"), got.percent("before"), got.percent("after"),
				}
			})
		},
		plots: []plot{
			byElements("figure-7a", "Figure 7a: deletable elements (m=256, r=16)", deletableElements, "d", "elements"),
			byElements("figure-7b", "Figure 7b: deletable bits (m=256, r=16)", deletableBits, "d", "bits"),
			byElements("figure-9a", "Figure 9a: before deletion (m=256, r=16)", falsePositives, "d", "before"),
			byElements("figure-9b", "Figure 9b: after deletion (m=256, r=16)", falsePositives, "d", "after"),
		},
	}
}
