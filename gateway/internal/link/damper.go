package link

import "time"

const (
	// freeFlaps is how often a link may go down before it is held back.
	freeFlaps = 2
	// flapMemory is the quiet time after which its record is clean again.
	flapMemory = 2 * time.Minute
	maxHold    = 30 * time.Second
)

// damper keeps a link that comes and goes from making the whole overlay recompute each time.
type damper struct {
	flaps    int
	lastFlap time.Time
	until    time.Time
}

// flapped notes that the link went down, and returns how long it must now stay down.
func (d *damper) flapped(now time.Time, timeout time.Duration) (hold time.Duration) {
	if now.Sub(d.lastFlap) > flapMemory {
		d.flaps = 0
	}
	d.flaps, d.lastFlap = d.flaps+1, now
	if d.flaps > freeFlaps {
		hold = min(timeout<<min(d.flaps-freeFlaps, 10), maxHold)
	}
	d.until = now.Add(hold)
	return hold
}

func (d *damper) holds(now time.Time) bool { return now.Before(d.until) }
