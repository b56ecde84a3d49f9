//go:build bench

package bench

import (
	"testing"
	"time"
)

func TestSearchFindsTheLimit(t *testing.T) {
	for _, limit := range []float64{1500, 5000, 38_000, 250_000} {
		share := func(rate int) float64 { return min(1, limit/float64(rate)) }
		for name, try := range map[string]func(int, time.Duration) trial{
			"a lossy network": func(rate int, _ time.Duration) trial { return trial{Rate: rate, Offered: 1, Delivered: share(rate)} },
			"a slow sender":   func(rate int, _ time.Duration) trial { return trial{Rate: rate, Offered: share(rate), Delivered: 1} },
			"buffers that hide a short overload": func(rate int, length time.Duration) trial {
				if length < fullEffort.trial {
					return trial{Rate: rate, Offered: 1, Delivered: share(rate / 2)}
				}
				return trial{Rate: rate, Offered: 1, Delivered: share(rate)}
			},
		} {
			if found := float64(findRate(fullEffort, try).Sustained.Rate); found < 0.95*limit || found > limit/0.99 {
				t.Errorf("with %s, found %v for a limit of %v", name, found, limit)
			}
		}
	}
}
