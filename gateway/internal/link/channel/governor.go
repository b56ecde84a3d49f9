package channel

import (
	"math"
	"time"
)

const (
	// A sample lasts this long, or with few datagrams up to maxSample.
	minSample, maxSample = 500 * time.Millisecond, 2 * time.Second
	enoughDatagrams      = 300
	// starvation ends when no resend has been refused for this long.
	starvationEnds = 400 * time.Millisecond
	// A full line passes the same rate, within this share, with and without resends. One that loses at random passes a quarter less.
	sameRate = 0.12

	slightLoss, heavyLoss, curableLoss, hopelessLoss = 0.01, 0.05, 0.2, 0.7
	// retryAfter is when stopped repair is tried again whatever the loss, since the line may have changed.
	retryAfter = 30 * time.Second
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

	mark         tally // where the present sample began; its clock is zero until there is one
	markAfter    moment
	starvedSince tally // likewise, for the time that resends have been refused
	lastRefusal  moment
	stoppedAt    moment
	starvedRate  float64 // what got through in that time; zero if there was too little to tell
	elastic      bool    // less got through once we offered less
	judged       bool    // there has been a sample since the stop
	doubted      bool    // the last sample spoke against the verdict
}

// refused notes that the budget had no room for a resend.
func (g *governor) refused(now moment) {
	if !g.starving(now) {
		g.starvedSince = tally{}
	}
	g.lastRefusal = now
}

func (g *governor) starving(now moment) bool {
	return g.lastRefusal != 0 && now-g.lastRefusal < starvationEnds
}

func (s Sample) complete() bool {
	return s.Span >= maxSample || s.Span >= minSample && s.Arrived >= enoughDatagrams
}

// heardTally takes the peer's newest. queued says that the round trip is well above its least.
func (g *governor) heardTally(t tally, queued bool, now moment, roundTrip time.Duration) {
	if !g.stopped && g.starving(now) {
		if s := t.since(&g.starvedSince); g.starvedSince.clock == 0 {
			g.starvedSince = t
		} else if s.complete() || queued && s.Span >= minSample && s.Loss() >= hopelessLoss {
			if g.stop(now, roundTrip); s.Arrived >= enoughDatagrams {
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
		g.mark, g.judged = t, true
		g.judge(s, queued, now, roundTrip)
	}
}

func (g *governor) judge(s Sample, queued bool, now moment, roundTrip time.Duration) {
	var full, uncured bool
	switch {
	case s.Loss() < slightLoss || g.stopped && g.elastic:
	case g.stopped && g.starvedRate > 0:
		full = math.Abs(s.Rate()/g.starvedRate-1) < sameRate
		g.elastic = !full && !g.full
	case s.Lost >= 2 && s.LossAfterRepair() >= slightLoss:
		full, uncured = queued, true
	case s.Passed < s.Arrived/2: // mostly unicast, or repair is off. TCP fills any line, and loses little
		full = queued && s.SureLoss() >= heavyLoss
	}
	if full {
		g.rate = s.Rate()
	}
	// It takes two samples in a row to change the verdict.
	if g.doubted = full != g.full && !g.doubted; !g.doubted {
		g.full = full
	}
	switch {
	case !g.stopped && uncured && full && g.full:
		g.stop(now, roundTrip)
	case g.stopped && (!full && !g.full && s.Loss() < curableLoss || now-g.stoppedAt >= retryAfter):
		g.stopped = false
	}
}

func (g *governor) stop(now moment, roundTrip time.Duration) {
	g.stopped, g.stoppedAt, g.starvedRate, g.lastRefusal = true, now, 0, 0
	g.mark, g.markAfter, g.judged, g.elastic = tally{}, now+roundTrip, false, false
}

// undecided reports whether it is too soon to say that heavy loss is not a full line's.
func (g *governor) undecided(now moment) bool {
	return g.starving(now) || g.doubted || g.stopped && !g.judged
}
