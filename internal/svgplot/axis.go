package svgplot

import (
	"math"
	"slices"
	"strconv"
)

// axis spans a chart's values in round steps. A logarithmic one counts in exponents.
type axis struct {
	log         bool
	step        float64
	first, last int // in steps
}

func (c Chart) axis() axis {
	a := axis{log: c.Log, step: 1}
	low, high := 0.0, 0.0
	for _, series := range c.Series {
		for _, value := range slices.Concat(series.Values, series.Paper) {
			if value, ok := a.scale(value); ok {
				low, high = min(low, value), max(high, value)
			}
		}
	}
	if span := high - low; !a.log && span > 0 {
		a.step = math.Pow(10, math.Floor(math.Log10(span/5)))
		for _, factor := range []float64{2, 2.5, 2} {
			if span/a.step > 10 {
				a.step *= factor
			}
		}
	}
	a.first = int(math.Floor(low / a.step))
	a.last = max(a.first+1, int(math.Ceil(high/a.step)))
	return a
}

func (a axis) scale(value float64) (scaled float64, ok bool) {
	if a.log {
		value = math.Log10(value)
	}
	return value, !math.IsNaN(value) && !math.IsInf(value, 0)
}

// place returns where a value lies, from 0 to 1.
func (a axis) place(value float64) (share float64, ok bool) {
	value, ok = a.scale(value)
	return (value/a.step - float64(a.first)) / float64(a.last-a.first), ok
}

// ticks yields the place and the label of each step.
func (a axis) ticks(yield func(share float64, label string) bool) {
	for i := a.first; i <= a.last; i++ {
		value := float64(i) * a.step
		if a.log {
			value = math.Pow10(i)
		}
		if !yield(float64(i-a.first)/float64(a.last-a.first), strconv.FormatFloat(value, 'g', 6, 64)) {
			return
		}
	}
}
