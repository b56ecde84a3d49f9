//go:build bench

package bench

import (
	"math"
	"time"

	"github.com/ibfgw/ibfgw/integration/bench/load"
)

// effort bounds the time that a run takes.
type effort struct {
	scout, trial, light time.Duration // the lengths of trials
	trials              int           // the most full trials in a search
	repeats             int           // of a trial whose median is reported
	tcpSeconds          int
	streamSeconds       int // on a lossy or a full line
}

var (
	fullEffort  = effort{scout: 300 * time.Millisecond, trial: 3 * time.Second, light: 2 * time.Second, trials: 9, repeats: 3, tcpSeconds: 8, streamSeconds: 10}
	quickEffort = effort{scout: 100 * time.Millisecond, trial: 300 * time.Millisecond, light: 300 * time.Millisecond, trials: 4, repeats: 1, tcpSeconds: 1, streamSeconds: 1}
)

// search is the outcome of a search for the sustained rate.
type search struct {
	Sustained trial `json:"sustained"` // zero if no rate was
	// Failed is the lowest rate that was not sustained. The true limit lies between the two.
	Failed trial   `json:"failed"`
	Trials []trial `json:"trials"`
}

// findRate brackets the highest rate that is sustained for a full trial, and bisects.
func findRate(e effort, try func(rate int, length time.Duration) trial) (s search) {
	const resolution, nearMiss = 1.025, 0.97
	rate, step, retried := scout(e, try), 1.25, false
	for range e.trials {
		t := try(rate, e.trial)
		s.Trials = append(s.Trials, t)
		switch {
		case t.sustained():
			s.Sustained = t
		case !retried && t.Offered*t.Delivered >= nearMiss:
			// One pause of the machine can cost that much, and would cap the whole search.
			retried = true
			continue
		default:
			s.Failed = t
		}
		low, high := float64(s.Sustained.Rate), float64(s.Failed.Rate)
		switch {
		case high == 0:
			rate = min(int(low*step), load.MaxRate)
		case low == 0:
			rate = max(int(high/step), 1)
		case high/low <= resolution:
			return s
		default:
			rate = int(math.Sqrt(low * high))
		}
		step, retried = min(step*step, 2), false
	}
	return s
}

// scout doubles the rate in short trials until much is lost, and returns what got through then.
func scout(e effort, try func(rate int, length time.Duration) trial) (guess int) {
	for rate := 2 * lightRate; rate <= load.MaxRate; rate *= 2 {
		t := try(rate, e.scout)
		guess = max(guess, int(t.sentRate()*t.Delivered))
		if t.Offered*t.Delivered < 0.8 {
			break
		}
	}
	return max(guess, lightRate)
}

// sustain searches for the rate of an offer.
func (n *network) sustain(e effort, offer load.Offer) search {
	return findRate(e, func(rate int, length time.Duration) trial {
		offer.Rate, offer.Length = rate, length
		return n.trial(offer)
	})
}
