package trial

import "math"

// Samples holds what trials have recorded, by name.
type Samples map[string]Sample

// Add records a value. Confidence intervals hold if a trial records each name at most once.
func (s Samples) Add(name string, value float64) {
	s[name] = s[name].merge(Sample{Count: 1, Sum: value, Max: value, squares: value * value})
}

// AddInt records a count.
func (s Samples) AddInt(name string, value int) { s.Add(name, float64(value)) }

// AddShare records part as a share of whole, unless whole is zero.
func (s Samples) AddShare(name string, part, whole int) {
	if whole > 0 {
		s.Add(name, float64(part)/float64(whole))
	}
}

// AddBool records 1 for true and 0 for false, so that the mean is a share.
func (s Samples) AddBool(name string, happened bool) {
	if happened {
		s.Add(name, 1)
	} else {
		s.Add(name, 0)
	}
}

// Sample sums up the values of one name.
type Sample struct {
	Count             int
	Sum, Max, squares float64
}

func (s Sample) merge(other Sample) Sample {
	if s.Count == 0 {
		return other
	}
	return Sample{s.Count + other.Count, s.Sum + other.Sum, max(s.Max, other.Max), s.squares + other.squares}
}

// Mean is zero if nothing was recorded.
func (s Sample) Mean() float64 { return s.Sum / float64(max(s.Count, 1)) }

// Deviation estimates the standard deviation of one value.
func (s Sample) Deviation() float64 {
	return math.Sqrt(max(0, s.squares-s.Sum*s.Mean()) / float64(max(s.Count-1, 1)))
}

// z95 bounds the middle 95% of a normal distribution.
const z95 = 1.96

// Margin is half the width of the mean's 95% confidence interval, in the normal approximation.
func (s Sample) Margin() float64 { return z95 * s.Deviation() / math.Sqrt(float64(max(s.Count, 1))) }

// ShareMargin is the farther end of Wilson's 95% interval for a share of so many independent
// attempts. Unlike Margin, it is not zero for an event too rare to be seen.
func ShareMargin(share float64, attempts int) float64 {
	n := float64(max(attempts, 1))
	weight := z95 * z95 / n
	centre := (share + weight/2) / (1 + weight)
	return math.Abs(centre-share) + z95*math.Sqrt(share*(1-share)/n+weight/(4*n))/(1+weight)
}
