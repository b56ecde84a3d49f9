package eval

import (
	"math"
	"math/rand/v2"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

func estimates() Experiment {
	return Experiment{
		Name: "estimates", Title: "false positive estimates (section 3.1, appendix B)", trials: 20_000,
		notes: `False positives in per cent at k=5 and 8 bits an element: by equation 1, by Bose's exact form, and measured.
Then the variance of the number of set bits: as we derive it, as measured, and as the appendix prints it.`,
		rows: func(l *lab) (rows []row) {
			for _, m := range []int{32, 64, 128, 256, 512, 1024} {
				rows = append(rows, estimatesRow(l, m, m/8))
			}
			return rows
		},
		plots: []plot{{
			file: "estimates", title: "Equation 1 is a lower bound (k=5, m/n=8)", xTitle: "bits, m", yTitle: falsePositives,
			x: "m", y: []string{"a_priori", "exact", "measured"},
		}},
	}
}

func estimatesRow(l *lab, m, n int) row {
	mean, variance := bloom.Occupancy(m, n, usualK)
	got := l.measure(func(rng *rand.Rand, out trial.Samples) {
		filter := filterOf(m, keyedNamer(rng).names(n, usualK, m))
		out.Add("measured", filter.Posterior(usualK))
		out.Add("variance_measured", math.Pow(float64(filter.Ones())-mean, 2))
	})
	size, draws := float64(m), float64(usualK*n)
	one, two := math.Pow(1-1/size, draws), math.Pow(1-2/size, draws)
	return row{
		integer("m", m), integer("n", n),
		percent("a_priori", bloom.APriori(m, n, usualK)), percent("exact", bloom.Exact(m, n, usualK)), got.percent("measured"),
		number("variance", variance), got.mean("variance_measured"),
		number("variance_printed", size*one+size*size*two+size*two+size*size*one*one),
	}
}

func candidateCounts() []int { return []int{1, 2, 4, 8, 16, 32, 64} }

func bestOf() Experiment {
	figure := func(file, title, column, yTitle string) plot {
		return plot{file: file, title: title, x: "d", y: []string{column}, by: "m", xTitle: "candidates, d", yTitle: yTitle}
	}
	return Experiment{
		Name: "best-of", Title: "the emptiest of d candidates (figure 1)", trials: 1000,
		notes: `False positives in per cent at k=5 and 8 bits an element: by appendix B with its misprints mended, exactly,
and measured. gain is the exact rate of one filter over that of the best; the paper expects 2 from a few dozen.`,
		rows: func(l *lab) []row {
			return sweep([]int{128, 256, 512, 1024}, candidateCounts(), func(m, d int) row {
				n, tags := m/8, bloom.ConstantTags(d, usualK)
				got := l.measure(func(rng *rand.Rand, out trial.Samples) {
					candidates := tags.Candidates(m, 0, keyedNamer(rng).names(n, tags.NameLen(), m))
					out.Add("measured", posterior(best(candidates, bloom.ByFill())))
				})
				exact := bloom.BestOf(m, n, usualK, d)
				return row{
					integer("m", m), integer("d", d), percent("appendix", normalBestOf(m, n, d)), percent("exact", exact),
					got.percent("measured"), number("gain", bloom.Exact(m, n, usualK)/exact).printedIf(d == 32 && m == usualM, 2),
				}
			})
		},
		plots: []plot{
			figure("figure-1a", "Figure 1a: the emptiest candidate (k=5, m/n=8)", "exact", falsePositives),
			figure("figure-1b", "Figure 1b: the gain of choosing (k=5, m/n=8)", "gain", "times fewer false positives"),
		},
	}
}

// normalBestOf is appendix B: it integrates for the least of d normal counts of set bits.
func normalBestOf(m, n, d int) float64 {
	const reach, steps = 8.0, 1600
	var least float64 // in standard deviations
	for i := range steps {
		z := reach * (2*float64(i)/steps - 1)
		density := float64(d) * math.Pow(math.Erfc(z/math.Sqrt2)/2, float64(d-1)) * math.Exp(-z*z/2) / math.Sqrt(2*math.Pi)
		least += z * density * 2 * reach / steps
	}
	mean, variance := bloom.Occupancy(m, n, usualK)
	return math.Pow((mean+least*math.Sqrt(variance))/float64(m), usualK)
}
