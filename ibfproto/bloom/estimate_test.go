package bloom_test

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"

	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

// bose evaluates the paper's equation 2 as printed, in integers of any size.
func bose(m, n, k int) float64 {
	stirling := []*big.Int{big.NewInt(1)}
	for range k * n {
		stirling = append(stirling, new(big.Int))
		for i := len(stirling) - 1; i > 0; i-- {
			stirling[i].Add(stirling[i].Mul(stirling[i], big.NewInt(int64(i))), stirling[i-1])
		}
		stirling[0].SetInt64(0)
	}
	power := func(base, exponent int) *big.Int {
		return new(big.Int).Exp(big.NewInt(int64(base)), big.NewInt(int64(exponent)), nil)
	}
	sum := new(big.Int)
	for i := 1; i <= min(m, k*n); i++ {
		term := new(big.Int).MulRange(int64(m-i+1), int64(m)) // i! times m choose i
		sum.Add(sum, term.Mul(term.Mul(term, power(i, k)), stirling[i]))
	}
	rate, _ := new(big.Rat).SetFrac(sum, power(m, k*(n+1))).Float64()
	return rate
}

func TestExactIsBosesFormula(t *testing.T) {
	for _, c := range [][3]int{{1, 1, 1}, {8, 0, 3}, {8, 20, 3}, {128, 6, 5}, {1024, 1, 7}, {1024, 96, 5}} {
		got, want := bloom.Exact(c[0], c[1], c[2]), bose(c[0], c[1], c[2])
		if !(math.Abs(got-want) <= 1e-10*want) {
			t.Errorf("Exact%v = %g, want %g", c, got, want)
		}
	}
}

// Two candidates of four draws in three bits are few enough to list.
func TestEstimatesMatchEveryCaseCounted(t *testing.T) {
	const m, n, k, cases = 3, 2, 2, 81
	var ones []float64
	for c := range uint32(cases) {
		ones = append(ones, float64(bloom.Sparse{c % m, c / 3 % m, c / 9 % m, c / 27}.Dense(m).Ones()))
	}
	var mean, square, best float64
	for _, a := range ones {
		mean, square = mean+a/cases, square+a*a/cases
		for _, b := range ones {
			best += math.Pow(min(a, b)/m, k) / (cases * cases)
		}
	}
	gotMean, gotVariance := bloom.Occupancy(m, n, k)
	for name, pair := range map[string][2]float64{
		"mean":     {gotMean, mean},
		"variance": {gotVariance, square - mean*mean},
		"best":     {bloom.BestOf(m, n, k, 2), best},
		"a priori": {bloom.APriori(m, n, k), math.Pow(mean/m, k)},
	} {
		if !(math.Abs(pair[0]-pair[1]) < 1e-9) {
			t.Errorf("%s = %v, want %v", name, pair[0], pair[1])
		}
	}
}

func TestOptimalKHasNoBetter(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m, n := rapid.IntRange(1, 300).Draw(t, "m"), rapid.IntRange(1, 100).Draw(t, "n")
		best := bloom.OptimalK(m, n)
		for k := 1; k <= m; k++ {
			if bloom.APriori(m, n, k) < bloom.APriori(m, n, best)*(1-1e-12) {
				t.Fatalf("k = %d beats %d", k, best)
			}
		}
	})
}

func TestDeletabilityIsCloseToSimulation(t *testing.T) {
	const m, k, trials = 256, 5, 400
	rng := rand.New(rand.NewPCG(1, 2))
	for _, n := range []int{1, 12, 24, 36} {
		for _, r := range []int{0, 4, 8, 16, 32, 64, 128} {
			deleted := 0
			for range trials {
				filter, elements := bloom.NewDeletable(m, r), randomNames(rng, n, k, m-r)
				for _, element := range elements {
					filter.Insert(element)
				}
				for _, element := range elements {
					if filter.Delete(element) {
						deleted++
					}
				}
			}
			got, want := bloom.Deletability(m, n, k, r), float64(deleted)/float64(trials*n)
			if !(math.Abs(got-want) < 0.05) {
				t.Errorf("n=%d r=%d: estimated %.3f, simulated %.3f", n, r, got, want)
			}
		}
	}
}

func randomNames(rng *rand.Rand, count, length, m int) []bloom.Sparse {
	names := make([]bloom.Sparse, count)
	for i := range names {
		for range length {
			names[i] = append(names[i], rng.Uint32N(uint32(m)))
		}
	}
	return names
}
