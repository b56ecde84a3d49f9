package channel

import "time"

// moment is a time on the channel's own clock. Zero is never.
type moment = time.Duration

func earliest(a, b moment) moment {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}

func reached(due, now moment) bool { return due != 0 && due <= now }

// timing is every interval of repair. They shrink with a short deadline, and do not grow with a long one.
type timing struct {
	deadline  time.Duration // zero if repair is off
	roundTrip time.Duration
	spacing   time.Duration // the least between repeats, on a link with a low rate
}

// unit is 10 ms at the default deadline.
func (t timing) unit() time.Duration {
	if t.deadline == 0 {
		return 10 * time.Millisecond
	}
	return min(max(t.deadline/20, time.Millisecond), 10*time.Millisecond)
}

// ackDelay is how long a receiver that misses nothing may keep quiet.
func (t timing) ackDelay() time.Duration { return t.unit() * 5 / 2 }

// reportSpacing lets losses that come together share a report.
func (t timing) reportSpacing() time.Duration { return max(t.unit()/5, t.spacing) }

// reportAgain is sooner the first time, when it makes up for a lost report.
func (t timing) reportAgain(first bool) time.Duration {
	if first {
		return max(t.unit()/2, t.spacing)
	}
	return max(t.unit(), t.roundTrip/5, t.spacing)
}

// tail is the pause after which a marker follows the last datagram. A resend has less time to spare.
func (t timing) tail(resend bool) time.Duration {
	if resend {
		return t.unit() / 4
	}
	return t.unit() * 6 / 5
}

func (t timing) markerAgain() time.Duration { return max(2*t.unit(), t.roundTrip/3, t.spacing) }

// memory is how long either end remembers a datagram. It outlasts the deadline so that a late report still gets an answer.
func (t timing) memory() time.Duration { return 2 * max(t.deadline, 4*t.unit()) }
