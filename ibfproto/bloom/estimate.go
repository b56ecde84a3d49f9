package bloom

import (
	"fmt"
	"math"
	"slices"
)

// APriori returns the classic estimate of the false positive rate (paper, equation 1).
// It is a lower bound on [Exact]. Like all the estimates, it assumes independent positions,
// and panics unless m and k are positive and n is not negative.
func APriori(m, n, k int) float64 {
	mean, _ := Occupancy(m, n, k)
	return math.Pow(mean/float64(m), float64(k))
}

// Exact returns the false positive rate of Bose et al. (paper, equation 2), in time k·n·m.
func Exact(m, n, k int) float64 { return BestOf(m, n, k, 1) }

// BestOf returns the false positive rate of the emptiest of d independent candidates.
// It is exact, where the paper's appendix B takes the number of set bits to be normal.
// It panics unless d is positive.
func BestOf(m, n, k, d int) float64 {
	checkShape(m, n, k)
	if d < 1 {
		panic(fmt.Sprintf("bloom: no best of %d candidates", d))
	}
	var rate, atLeast, allAbove float64
	for ones, chance := range slices.Backward(occupancyChances(m, k*n)) {
		atLeast += chance
		allAtLeast := math.Pow(min(atLeast, 1), float64(d))
		rate += (allAtLeast - allAbove) * math.Pow(float64(ones)/float64(m), float64(k))
		allAbove = allAtLeast
	}
	return rate
}

// occupancyChances returns the chance of each number of set bits after so many draws.
// Stepping through the draws keeps every term within [0, 1], where the Stirling numbers
// of the closed form overflow.
func occupancyChances(m, draws int) []float64 {
	chances := make([]float64, min(m, draws)+1)
	chances[0] = 1
	for draw := 1; draw <= draws; draw++ {
		for ones := min(draw, m); ones > 0; ones-- {
			chances[ones] = (chances[ones]*float64(ones) + chances[ones-1]*float64(m-ones+1)) / float64(m)
		}
		chances[0] = 0
	}
	return chances
}

// Occupancy returns the mean and the variance of the number of bits that n elements set.
func Occupancy(m, n, k int) (mean, variance float64) {
	checkShape(m, n, k)
	size, draws := float64(m), float64(k*n)
	oneEmpty := math.Pow(1-1/size, draws)
	twoEmpty := math.Pow(max(0, 1-2/size), draws)
	variance = size*oneEmpty + size*(size-1)*twoEmpty - size*size*oneEmpty*oneEmpty
	return size * (1 - oneEmpty), max(0, variance)
}

// OptimalK returns the k with the lowest [APriori] rate: one of the two integers around
// ln 2 · m/n, though not always the nearer. It panics unless m and n are positive.
func OptimalK(m, n int) int {
	if m < 1 || n < 1 {
		panic(fmt.Sprintf("bloom: no best k for %d elements in %d bits", n, m))
	}
	// This is ln 2 · m/n, without the step that takes m to be large.
	k := max(1, int(-math.Ln2/(float64(n)*math.Log1p(-1/float64(m)))))
	if APriori(m, n, k+1) < APriori(m, n, k) {
		return k + 1
	}
	return k
}

// MaxFill returns the density factor: the most that n elements can fill (paper, section 4.4).
// A verifier that refuses a higher [Filter.Fill] refuses no honest filter, and holds a guessed
// one to a chance of MaxFill^k for each element.
func MaxFill(m, n, k int) float64 {
	checkShape(m, n, k)
	return min(1, float64(k*n)/float64(m))
}

// Deletability estimates the share of n elements that NewDeletable(m, r) can delete.
// It replaces the paper's equation 7, which is rough. It panics unless 0 ≤ r ≤ m/2.
func Deletability(m, n, k, r int) float64 {
	checkShape(m, n, k)
	checkRegions(m, r)
	if r == 0 {
		return 0
	}
	regions := float64(r)
	width := float64(m-r) / regions
	// clean[j] is the chance that j other draws lie in the region of one of an element's bits,
	// and that no two of them have met there.
	clean := make([]float64, int(width)+2)
	clean[0] = 1
	for range k * (n - 1) {
		for j := len(clean) - 1; j > 0; j-- {
			clean[j] = clean[j]*(1-1/regions) + clean[j-1]*max(0, 1-float64(j)/width)/regions
		}
		clean[0] *= 1 - 1/regions
	}
	var unmarked float64
	for _, chance := range clean {
		unmarked += chance
	}
	// The approximation: an element touches the mean number of regions, which are independent.
	touched := regions * (1 - math.Pow(1-1/regions, float64(k)))
	return 1 - math.Pow(max(0, 1-unmarked), touched)
}

func checkShape(m, n, k int) {
	if m < 1 || n < 0 || k < 1 {
		panic(fmt.Sprintf("bloom: no estimate for m=%d, n=%d, k=%d", m, n, k))
	}
}
