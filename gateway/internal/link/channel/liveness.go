package channel

import "time"

const (
	// MinTimeout is the least patience that a link can have.
	MinTimeout = 50 * time.Millisecond
	// probesPerTimeout makes it most unlikely that random loss takes them all.
	probesPerTimeout = 8
	// overloadPatience stretches the timeout while our own socket overflows:
	// the neighbour's probes may be what it drops.
	overloadPatience = 16
)

// Liveness is the three-way state of BFD (RFC 5880).
type Liveness int

// The states of one carrier.
const (
	Silent  Liveness = iota // nothing has come within the timeout
	Unheard                 // we hear the peer, and it does not say that it hears us
	Works
)

// liveness counts silence in our own ticks and not by the clock,
// so a pause of this process is not held against the neighbour.
type liveness struct {
	by       [Carriers]hearing
	patience int // in ticks, times overloadPatience

	peersClock time.Duration // in its last probe
	probeCame  time.Time
}

type hearing struct {
	heard     bool // an authentic datagram came since the last tick
	silence   int
	peerHears bool
}

func newLiveness(ticks int) liveness {
	l := liveness{patience: ticks * overloadPatience}
	for i := range l.by {
		l.by[i].silence = l.patience
	}
	return l
}

func (l *liveness) hears(by Carrier) bool  { return l.by[by].silence < l.patience }
func (l *liveness) fading(by Carrier) bool { return l.hears(by) && 2*l.by[by].silence >= l.patience }
func (l *liveness) hearsAny() bool         { return l.hears(UDP) || l.hears(Detour) || l.hears(Stream) }

func (l *liveness) state(by Carrier) Liveness {
	switch {
	case !l.hears(by):
		return Silent
	case !l.by[by].peerHears:
		return Unheard
	}
	return Works
}

func (l *liveness) tick(overloaded bool) {
	for i := range l.by {
		switch h := &l.by[i]; {
		case h.heard:
			h.heard, h.silence = false, 0
		case overloaded:
			h.silence = min(h.silence+1, l.patience)
		default:
			h.silence = min(h.silence+overloadPatience, l.patience)
		}
	}
	if !l.hearsAny() { // what it last said is stale
		for i := range l.by {
			l.by[i].peerHears = false
		}
	}
}

// heardProbe reports whether the probe is the newest, which alone may change the state.
// Data does not count in that, since its DSCP may carry it past every probe.
func (l *liveness) heardProbe(p probe, by Carrier, now time.Time) (newest bool) {
	if l.by[by].silence = 0; p.sent < l.peersClock {
		return false
	}
	l.peersClock, l.probeCame = p.sent, now
	for i := range l.by {
		l.by[i].peerHears = p.hearing[i]
	}
	return true
}

// report fills in what an outgoing probe says about the peer's.
func (l *liveness) report(out *probe, now time.Time) {
	for by := range Carriers {
		out.hearing[by] = l.hears(by)
	}
	if !l.probeCame.IsZero() {
		out.echo = l.peersClock + now.Sub(l.probeCame)
	}
}
