package channel

import (
	"math"
	"time"
)

const (
	// A sample lasts this long, or with few datagrams up to maxSample.
	minSample, maxSample = 500 * time.Millisecond, 2 * time.Second
	enoughDatagrams      = 300
	// starvationEnds when no resend has been refused for this long. It spans the pauses of a bursty stream.
	starvationEnds = 2500 * time.Millisecond
	// A full line passes the same rate, within this share, with and without resends. One that loses at random passes a quarter less.
	sameRate = 0.12

	slightLoss, heavyLoss, curableLoss, hopelessLoss = 0.01, 0.05, 0.2, 0.7
	// Stopped repair is tried again whatever the loss, since the line may have changed: sooner if the signs disagree.
	retryAfter, retryInDoubt = 30 * time.Second, 5 * time.Second
)

// governor stops repair while loss outruns its budget, as the circuit breaker of RFC 8084 would,
// and tells a full line from a lossy one.
//
// Stopping is also the experiment that tells them apart, since it takes a quarter off what we offer.
// Where there were no resends to stop, a standing queue is the sign.
type governor struct {
	stopped bool
	full    bool
	rate    float64 // what got through while the line was last full, in bits a second
	doubted bool    // the last sample spoke against the verdict

	mark      tally // where the present sample began; its clock is zero until there is one
	markAfter moment

	// The time in which the budget has been refusing resends.
	firstRefusal, lastRefusal moment
	starvedSince              tally

	stoppedAt   moment
	starvedRate float64 // what got through before that; zero if there was too little to tell
	samples     int     // since then
	elastic     bool    // less got through once we offered less
}

// refused notes that the budget had no room for a resend.
func (g *governor) refused(now moment) {
	if !g.starving(now) {
		g.firstRefusal, g.starvedSince = now, tally{}
	}
	g.lastRefusal = now
}

func (g *governor) starving(now moment) bool {
	return g.lastRefusal != 0 && now-g.lastRefusal < starvationEnds
}

func (s Sample) complete() bool {
	return s.Span >= maxSample || s.Span >= minSample && s.Data >= enoughDatagrams
}

// heardTally takes the peer's newest.
func (g *governor) heardTally(t tally, queued bool, now moment, roundTrip time.Duration) {
	if !g.stopped && g.starving(now) {
		// One outage refuses resends for a moment. Only what goes on doing so stops repair.
		switch s := t.since(&g.starvedSince); {
		case g.starvedSince.clock == 0:
			g.starvedSince = t
		case g.lastRefusal-g.firstRefusal >= minSample && (s.complete() || queued && s.Loss() >= hopelessLoss):
			if g.stop(now, roundTrip); s.Data >= enoughDatagrams {
				g.starvedRate = s.Rate()
			}
		}
		g.mark = tally{}
		return
	}
	if g.mark.clock == 0 {
		if now >= g.markAfter {
			g.mark = t
		}
		return
	}
	if s := t.since(&g.mark); s.complete() {
		g.mark = t
		g.judge(s, queued, now, roundTrip)
	}
}

func (g *governor) judge(s Sample, queued bool, now moment, roundTrip time.Duration) {
	full, uncured := false, s.LossAfterRepair() >= slightLoss
	switch g.samples++; {
	case s.Loss() < slightLoss || g.stopped && g.elastic:
	case g.stopped && g.starvedRate > 0:
		change := s.Rate()/g.starvedRate - 1
		full = math.Abs(change) < sameRate || queued && change > 0
		g.elastic = !full && !g.full && !g.doubted && g.samples >= 2
	case uncured || s.Passed < s.Data/2: // or mostly unicast, or repair is off. TCP fills any line, and loses little
		full = queued && s.SureLoss() >= heavyLoss
	}
	if full {
		g.rate = s.Rate()
	}
	// It takes two samples in a row to change the verdict.
	if g.doubted = full != g.full && !g.doubted; !g.doubted {
		g.full = full
	}
	switch since := now - g.stoppedAt; {
	case !g.stopped && uncured && full && g.full:
		g.stop(now, roundTrip)
	case !g.stopped:
	case !full && !g.full && s.Loss() < curableLoss, since >= retryAfter, since >= retryInDoubt && g.elastic && queued:
		g.stopped = false
	}
}

func (g *governor) stop(now moment, roundTrip time.Duration) {
	*g = governor{stopped: true, stoppedAt: now, markAfter: now + roundTrip, full: g.full, rate: g.rate}
}

// undecided reports whether it is too soon to say that heavy loss is not a full line's.
func (g *governor) undecided(now moment) bool {
	return g.starving(now) || g.doubted || g.stopped && g.samples < 2
}
