package link

import (
	"math"
	"time"
)

const (
	// Each flap adds one to a figure that halves in this time, as in RFC 2439.
	flapHalfLife = time.Minute
	// A link is damped above the first figure, until it falls below the second. The third bounds that to two minutes.
	dampAbove, reuseBelow, maxFlaps = 2.0, 1.0, 4.0
	// dampingCost outweighs any sound way round, and still leaves the link to those who have none.
	dampingCost = 10_000
)

// damper keeps streams off a link that comes and goes. It belongs to the neighbour's name,
// so it also remembers a gateway that keeps crashing.
type damper struct {
	flaps  float64
	at     time.Time
	damped bool
}

func (d damper) figure(now time.Time) float64 {
	return d.flaps * math.Exp2(-float64(now.Sub(d.at))/float64(flapHalfLife))
}

func (d damper) flapped(now time.Time) damper {
	flaps := min(d.figure(now)+1, maxFlaps)
	return damper{flaps, now, d.damps(now) || flaps > dampAbove}
}

func (d damper) damps(now time.Time) bool { return d.damped && d.figure(now) >= reuseBelow }

func (d damper) forgotten(now time.Time) bool { return d.figure(now) < 0.1 }
