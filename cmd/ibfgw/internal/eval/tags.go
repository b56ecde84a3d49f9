package eval

import (
	"math/bits"
	"math/rand/v2"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

// testSetSize is the number of other elements that a filter is tested on. The paper gives none.
const testSetSize = 1000

// roomLeft is what m bits leave once they carry the number of one of d candidates.
func roomLeft(m, d int) int { return m - bits.Len(uint(d-1)) }

func spreadTags() bloom.Tags { return bloom.DistributedTags(usualD, 4, 7) }

// tagsLine is a line of the paper's table 1.
type tagsLine struct {
	m, n                                                       int
	formula, plain, fill, fillSpread, observed, observedSpread float64
}

func tableOne() []tagsLine {
	return []tagsLine{
		{128, 6, 0.04, 0.16, 0.14, 0.19, 0.04, 0.05},
		{128, 12, 0.75, 1.12, 0.88, 0.86, 0.37, 0.32},
		{128, 18, 3.33, 4.39, 2.80, 3.10, 2.18, 2.37},
		{256, 12, 0.04, 0.09, 0.08, 0.08, 0.01, 0.03},
		{256, 24, 0.74, 0.95, 0.74, 0.71, 0.26, 0.30},
		{256, 36, 3.31, 3.63, 2.69, 2.75, 2.07, 2.15},
		{512, 24, 0.04, 0.08, 0.07, 0.04, 0.01, 0.01},
		{512, 48, 0.74, 0.83, 0.64, 0.64, 0.22, 0.25},
		{512, 72, 3.29, 3.46, 2.87, 3.05, 2.09, 2.21},
	}
}

func tags() Experiment { return tagsTable("tags", "independent positions", keyedNamer) }

func tagsDouble() Experiment { return tagsTable("tags-double", "double hashing", doubleNamer) }

func tagsTable(name, scheme string, newNamer func(*rand.Rand) namer) Experiment {
	return Experiment{
		Name: name, Title: "16 element tags, with " + scheme + " (table 1)", trials: 600,
		notes: `False positives in per cent among 1,000 elements, at k=5 or (_dist) k from 4 to 7. best_fill is the candidate with
the lowest estimate, best_observed the one that does best on those elements, and fresh the same one on 1,000 others.`,
		rows: func(l *lab) (rows []row) {
			for _, line := range tableOne() {
				got := l.measure(func(rng *rand.Rand, out trial.Samples) { line.try(newNamer(rng), out) })
				rows = append(rows, row{
					integer("m", line.m), integer("n", line.n),
					percent("formula", bloom.APriori(line.m, line.n, usualK)).printed(line.formula),
					got.percent("plain").printed(line.plain),
					got.percent("best_fill").printed(line.fill), got.percent("best_fill_dist").printed(line.fillSpread),
					got.percent("best_observed").printed(line.observed), got.percent("best_observed_dist").printed(line.observedSpread),
					got.percent("fresh"),
				})
			}
			return rows
		},
		plots: []plot{{
			file: "table-1-" + name, title: "Table 1 at m=256, with " + scheme, xTitle: "elements, n", yTitle: falsePositives,
			x: "n", y: []string{"plain", "best_fill"}, only: where("m", usualM), log: true,
		}},
	}
}

func (line tagsLine) try(draw namer, out trial.Samples) {
	plain := filterOf(line.m, draw.names(line.n, usualK, line.m))
	out.AddShare("plain", countPresent(plain, draw.names(testSetSize, usualK, line.m)), testSetSize)

	m, spread := roomLeft(line.m, usualD), spreadTags()
	// The longer names serve both kinds of tags.
	set, tests := draw.names(line.n, spread.NameLen(), m), draw.names(testSetSize, spread.NameLen(), m)
	choose := func(tags bloom.Tags, suffix string) bloom.Candidate {
		candidates := tags.Candidates(m, 0, set)
		observed := best(candidates, bloom.ByFalsePositives(tests), bloom.ByFill())
		out.AddShare("best_fill"+suffix, best(candidates, bloom.ByFill()).Count(tests), testSetSize)
		out.AddShare("best_observed"+suffix, observed.Count(tests), testSetSize)
		return observed
	}
	choose(spread, "_dist")
	constant := bloom.ConstantTags(usualD, usualK)
	out.AddShare("fresh", choose(constant, "").Count(draw.names(testSetSize, constant.NameLen(), m)), testSetSize)
}
