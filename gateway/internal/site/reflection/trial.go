package reflection

import "time"

// A trial's unit of time must exceed the loop's round trip, and the pause between an honest sender's packets.
const shortestUnit, usualUnit, longestUnit = 60 * time.Millisecond, 350 * time.Millisecond, time.Second

const (
	// rounds is how many echoes in a row convict. Bursts at random, at their unluckiest rate, fit one trial in ten million.
	// Meanwhile a loop goes round only once in each.
	rounds = 10
	// hurriedRounds is enough when a loop has more packets than we can hold.
	hurriedRounds = 2
	// stormCopies is how many more than we can hold convict by themselves. What passes unheld spoils the trial, and multiplies.
	stormCopies = 1 << 15
	// probe is how many packets a round lets go if little comes unprompted. In a loop, each reaches the members once more.
	probe = 2
)

// quietUnits differ so much that no sender's own rhythm fits them all.
var quietUnits = [...]int{1, 1, 3, 1, 2}

// session is the clock of all trials, since what one reflector is let send, another repeats.
//
// A round has two steps. In the quiet one we have passed nothing for a while, so whatever comes is not our doing.
// Then we let packets go, and in the other step a reflector sends them back.
type session struct {
	round        int
	quiet        bool
	ends, length time.Duration // of the step
}

func (s *session) next(unit, now time.Duration) {
	if s.quiet, s.length = !s.quiet, unit; s.quiet {
		s.length *= time.Duration(quietUnits[s.round%len(quietUnits)])
		s.round++
	}
	s.ends = now + s.length
}

type outcome int

const (
	pending outcome = iota
	innocent
	guilty
)

// trial finds out whether a sender's packets depend on our forwarding them.
type trial struct {
	unit    time.Duration
	outcome outcome
	held    []Held
	copies  tally // all that have come

	steps        int     // that have ended; it joined the first of them late
	came         int     // in this step
	unprompted   float64 // a second, in the last quiet one
	released     int     // after that
	echoes       int
	overflowed   int
	innocentRate float64
}

func newTrial(copies tally, retrials int, now time.Duration) *trial {
	span := now - copies.since
	gap := time.Duration(float64(span) / (copies.count - 1))
	return &trial{unit: min(max(shortestUnit, min(span, usualUnit), gap*3/2)<<min(retrials, 8), longestUnit), copies: copies}
}

// count notes one more packet from the sender.
func (t *trial) count(s session, now time.Duration) {
	t.copies.add(now)
	if t.came++; t.echoes == rounds-1 && !s.quiet && t.echoed(s) {
		t.outcome = guilty
	}
}

// overflow notes a packet for which there is no room, and whether the sender is among the causes.
func (t *trial) overflow(cause bool) {
	if t.overflowed++; cause && t.echoes >= hurriedRounds || t.overflowed > stormCopies {
		t.outcome = guilty
	}
}

// echoed allows for a reflector that loses some.
func (t *trial) echoed(s session) bool {
	return t.released > 0 && 2*(float64(t.came)-t.unprompted*s.length.Seconds()) >= float64(t.released)
}

// endStep returns the packets that the sender is to echo.
func (t *trial) endStep(s session, now time.Duration) (freed []Held) {
	rate := float64(t.came) / s.length.Seconds()
	switch {
	case s.quiet:
		// A steady sender's packets all go, and an echo of as many stands out from them.
		t.unprompted, t.released = rate, min(len(t.held), probe+5*t.came)
		freed, t.held = t.held[:t.released], t.held[t.released:]
	case t.steps < 2: // it has not been through a whole quiet step
	case t.echoed(s):
		t.echoes++
	case t.unit == longestUnit: // no longer trial could follow, so its bursts are taken for its own
		t.outcome, t.innocentRate = innocent, t.copies.rate(now)
	default:
		t.outcome, t.innocentRate = innocent, min(rate, t.unprompted)
	}
	t.steps, t.came = t.steps+1, 0
	return freed
}
