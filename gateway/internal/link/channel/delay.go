package channel

import (
	"slices"
	"time"
)

// roundTrip is what probes show of the delay both ways.
type roundTrip struct {
	smoothed time.Duration
	latest   [4]time.Duration
}

func (r *roundTrip) measure(sample time.Duration) {
	if r.smoothed == 0 {
		r.smoothed, r.latest = sample, [...]time.Duration{sample, sample, sample, sample}
	}
	r.smoothed += (sample - r.smoothed) / 8
	r.latest = [...]time.Duration{sample, r.latest[0], r.latest[1], r.latest[2]}
}

// floor and ceiling bracket the round trip as it is now.
func (r *roundTrip) floor() time.Duration   { return slices.Min(r.latest[:]) }
func (r *roundTrip) ceiling() time.Duration { return max(slices.Max(r.latest[:]), r.smoothed) }

// queueWatch looks for a standing queue in our direction. Its samples are the one-way delay plus
// the unknown difference of the two clocks, so only their changes mean anything.
type queueWatch struct {
	least   time.Duration // since the link was last idle
	latest  [8]time.Duration
	sampled moment

	offered int // bytes of data since the last rebase
	rebased moment
}

func (q *queueWatch) measure(sample time.Duration, now moment) {
	const spacing, drift = 100 * time.Millisecond, 5000 // clocks may part by one in so many
	if q.sampled == 0 {
		for i := range q.latest {
			q.latest[i] = sample
		}
		q.least, q.sampled = sample, now
	}
	if q.least = min(q.least, sample); now-q.sampled >= spacing {
		copy(q.latest[1:], q.latest[:])
		q.latest[0], q.least, q.sampled = sample, q.least+(now-q.sampled)/drift, now
	}
}

// queued reports whether the delay has risen by more than it varies.
func (q *queueWatch) queued() bool {
	const noise = 5 * time.Millisecond
	low, high := slices.Min(q.latest[:]), slices.Max(q.latest[:])
	return low-q.least > max(noise, high-low)
}

// rebase takes a longer delay for a longer path, if we have sent too little to cause a queue.
func (q *queueWatch) rebase(now moment) {
	const span, little = time.Second, 8 << 10
	if now-q.rebased < span {
		return
	}
	if q.offered < little {
		q.least = max(q.least, slices.Min(q.latest[:]))
	}
	q.offered, q.rebased = 0, now
}
