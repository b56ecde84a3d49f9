package reflection

import "time"

// A trial's unit of time must exceed the loop's round trip, and the pause between an honest sender's packets.
const shortestUnit, usualUnit, longestUnit = 60 * time.Millisecond, 250 * time.Millisecond, time.Second

type phase int

const (
	draining phase = iota // we pass nothing, and what is on its way round comes in
	quiet                 // we still pass nothing, so whatever comes is not our doing
	echoing               // we have let all that go at once, and a reflector sends it back
)

// schedule has two rounds. The second is slower, so that no sender's own rhythm fits both.
var schedule = []struct {
	phase
	units time.Duration
}{{draining, 1}, {quiet, 1}, {echoing, 1}, {draining, 1}, {quiet, 2}, {echoing, 2}}

type outcome int

const (
	pending outcome = iota
	innocent
	guilty
)

// trial finds out whether a sender's packets depend on our forwarding them.
type trial struct {
	unit    time.Duration
	step    int // in the schedule
	ends    time.Duration
	outcome outcome
	held    []Held

	came         int // in this step
	unprompted   int // in the last quiet one
	released     int
	innocentRate float64
}

func newTrial(copies tally, retrials int, now time.Duration) *trial {
	span := now - copies.since
	gap := time.Duration(float64(span) / (copies.count - 1))
	unit := min(max(shortestUnit, min(span, usualUnit), 2*gap)<<min(retrials, 8), longestUnit)
	return &trial{unit: unit, ends: now + unit}
}

// count notes one more packet from the sender.
func (t *trial) count() {
	if t.came++; t.step == len(schedule)-1 && t.echoed() {
		t.outcome = guilty
	}
}

// echoed allows for a reflector that loses some.
func (t *trial) echoed() bool { return t.released > 0 && 2*(t.came-t.unprompted) >= t.released }

// advance returns the packets that are held no longer.
func (t *trial) advance(now time.Duration) (freed []Held) {
	if t.outcome == pending {
		if now < t.ends {
			return nil
		}
		switch step := schedule[t.step]; {
		case step.phase == quiet:
			t.unprompted, t.released = t.came, len(t.held)
			freed, t.held = t.held, nil
		case step.phase == echoing && !t.echoed():
			t.outcome, t.innocentRate = innocent, float64(min(t.came, t.unprompted))/(step.units*t.unit).Seconds()
		}
	}
	if t.outcome != pending {
		return t.held
	}
	t.step++
	t.came, t.ends = 0, now+schedule[t.step].units*t.unit
	return freed
}
