package channel

import (
	"slices"
	"time"
)

// roundTrip is what probes show of the path's delay.
type roundTrip struct {
	smoothed time.Duration
	least    time.Duration // since the link was last idle
	latest   [4]time.Duration

	offered int // bytes of data since the last rebase
	rebased time.Time
}

func (r *roundTrip) measure(sample time.Duration) {
	if r.smoothed == 0 {
		r.smoothed, r.least, r.latest = sample, sample, [...]time.Duration{sample, sample, sample, sample}
	}
	r.smoothed, r.least = r.smoothed+(sample-r.smoothed)/8, min(r.least, sample)
	r.latest = [...]time.Duration{sample, r.latest[0], r.latest[1], r.latest[2]}
}

// floor and ceiling bracket the round trip as it is now.
func (r *roundTrip) floor() time.Duration   { return slices.Min(r.latest[:]) }
func (r *roundTrip) ceiling() time.Duration { return max(slices.Max(r.latest[:]), r.smoothed) }

// queued reports whether every recent round trip has waited in a queue.
func (r *roundTrip) queued() bool {
	const noise = 5 * time.Millisecond
	return r.floor() > r.least+max(noise, r.least/10)
}

// rebase takes a longer round trip for a longer path, if we have sent too little to cause a queue.
func (r *roundTrip) rebase(now time.Time) {
	const span, little = time.Second, 8 << 10
	if now.Sub(r.rebased) < span {
		return
	}
	if r.offered < little {
		r.least = max(r.least, r.floor())
	}
	r.offered, r.rebased = 0, now
}
