package eval

import (
	"fmt"
	"math/rand/v2"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

func elementCounts() []int { return []int{12, 18, 24, 30, 36, 42} }

// byElements plots columns against n.
func byElements(file, title, yTitle, by string, columns ...string) plot {
	return plot{file: file, title: title, x: "n", y: columns, by: by, xTitle: "elements, n", yTitle: yTitle}
}

// tagged draws n elements and returns their candidates in the usual filter, with elements to test.
func tagged(rng *rand.Rand, tags bloom.Tags, n, tests int) ([]bloom.Candidate, []bloom.Sparse) {
	m, draw := roomLeft(usualM, tags.Len()), keyedNamer(rng)
	return tags.Candidates(m, 0, draw.names(n, tags.NameLen(), m)), draw.names(tests, tags.NameLen(), m)
}

func choices() Experiment {
	return Experiment{
		Name: "choices", Title: "the power of d choices (figure 4)", trials: 250,
		notes: `False positives in per cent at m=256 and k=5, less the bits of the candidate's number. best_fill is the emptiest
candidate, on any elements; best_observed is the best on 1,000 known ones. _cut is by how many per cent each lies below
the exact rate of a plain filter. From d=16 and n=30, the paper reports cuts of 30 to 50 by fill and of about 50 observed.`,
		rows: func(l *lab) []row {
			return sweep(candidateCounts(), elementCounts(), func(d, n int) row {
				tags, plain := bloom.ConstantTags(d, usualK), bloom.Exact(usualM, n, usualK)
				got := l.measure(func(rng *rand.Rand, out trial.Samples) {
					candidates, tests := tagged(rng, tags, n, testSetSize)
					for name, rate := range map[string]float64{
						"best_fill":     posterior(best(candidates, bloom.ByFill())),
						"best_observed": float64(best(candidates, bloom.ByFalsePositives(tests)).Count(tests)) / testSetSize,
					} {
						out.Add(name, rate)
						out.Add(name+"_cut", 1-rate/plain)
					}
				})
				quoted := d == usualD && n == 36
				return row{
					integer("d", d), integer("n", n), got.percent("best_fill"), got.percent("best_fill_cut").printedIf(quoted, 30),
					got.percent("best_observed"), got.percent("best_observed_cut").printedIf(quoted, 50),
				}
			})
		},
		plots: []plot{
			byElements("figure-4a", "Figure 4a: the emptiest candidate (m=256, k=5)", falsePositives, "d", "best_fill"),
			byElements("figure-4b", "Figure 4b: the best observed candidate (m=256, k=5)", falsePositives, "d", "best_observed"),
		},
	}
}

func kSpread() Experiment {
	fill := []string{"fill_k4", "fill_k5", "fill_k6", "fill_k7", "fill_is_best"}
	observed := []string{"observed_k4", "observed_k5", "observed_k6", "observed_k7"}
	return Experiment{
		Name: "k-spread", Title: "which k wins when it varies (figure 5)", trials: 1500,
		notes: `Per cent of sets in which a candidate of each k wins, at m=256 and d=16: by the lowest estimate, and by the fewest false
positives among 1,000 elements. fill_is_best is how often no candidate did better than the first kind of winner.`,
		rows: func(l *lab) (rows []row) {
			for _, n := range elementCounts() {
				got := l.measure(func(rng *rand.Rand, out trial.Samples) {
					candidates, tests := tagged(rng, spreadTags(), n, testSetSize)
					// Ties are common, and would otherwise go to the lowest k.
					rng.Shuffle(len(candidates), func(i, j int) { candidates[i], candidates[j] = candidates[j], candidates[i] })
					byFill, byTest := best(candidates, bloom.ByFill()), best(candidates, bloom.ByFalsePositives(tests))
					for k := 4; k <= 7; k++ {
						out.AddBool(fmt.Sprint("fill_k", k), byFill.K() == k)
						out.AddBool(fmt.Sprint("observed_k", k), byTest.K() == k)
					}
					out.AddBool("fill_is_best", byFill.Count(tests) == byTest.Count(tests))
				})
				r := row{integer("n", n)}
				for _, name := range append(fill, observed...) {
					r = append(r, got.rate(name, 1).printedIf(name == "fill_is_best" && n >= 24, 30))
				}
				rows = append(rows, r)
			}
			return rows
		},
		plots: []plot{
			byElements("figure-5a", "Figure 5a: the k of the lowest estimate (m=256, d=16)", "sets, %", "", fill...),
			byElements("figure-5b", "Figure 5b: the k of the best observed (m=256, d=16)", "sets, %", "", observed...),
		},
	}
}

func avoidance() Experiment {
	const n, avoided = 36, 50
	return Experiment{
		Name: "avoidance", Title: "avoiding named elements, and compact tags (sections 4.1 and 5.1.3)", trials: 2000,
		notes: `36 elements at m=256 and k=5. avoids is the per cent of sets with a candidate that is free of 50 named elements, and
best_fill the false positives of the emptiest. Compact tags choose 5 of 5+x positions; the others have 5 for each candidate.`,
		rows: func(l *lab) (rows []row) {
			for x := range 4 {
				compact := bloom.CompactTags(usualK, x)
				for i, tags := range []bloom.Tags{bloom.ConstantTags(compact.Len(), usualK), compact} {
					got := l.measure(func(rng *rand.Rand, out trial.Samples) {
						candidates, named := tagged(rng, tags, n, avoided)
						_, found := bloom.Best(candidates, bloom.Avoiding(named))
						out.AddBool("avoids", found)
						out.Add("best_fill", posterior(best(candidates, bloom.ByFill())))
					})
					rows = append(rows, row{
						integer("d", tags.Len()), label("tags", []string{"constant", "compact"}[i]),
						integer("positions", tags.NameLen()), got.rate("avoids", 1), got.percent("best_fill"),
					})
				}
			}
			return rows
		},
		plots: []plot{{
			file: "avoidance", title: "Avoiding 50 named elements (m=256, n=36)", xTitle: "candidates, d", yTitle: "sets that can, %",
			x: "d", y: []string{"avoids"}, by: "tags",
		}},
	}
}
