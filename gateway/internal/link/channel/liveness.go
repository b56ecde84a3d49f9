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

// The states of a channel.
const (
	Silent  Liveness = iota // nothing has come within the timeout
	Unheard                 // we hear the peer, and it does not say that it hears us
	Works
)

// liveness counts silence in our own ticks and not by the clock,
// so a pause of this process is not held against the neighbour.
type liveness struct {
	heard             bool // an authentic datagram came since the last tick
	silence, patience int  // in ticks, times overloadPatience
	peerHears         bool

	nextProbe  uint64        // a probe with a lower counter is older than one that we have
	peersClock time.Duration // in its last probe
	probeCame  time.Time
	roundTrip  time.Duration // smoothed
}

func newLiveness(ticks int) liveness {
	return liveness{silence: ticks * overloadPatience, patience: ticks * overloadPatience}
}

func (l *liveness) state() Liveness {
	switch {
	case l.silence >= l.patience:
		return Silent
	case !l.peerHears:
		return Unheard
	}
	return Works
}

func (l *liveness) tick(overloaded bool) {
	switch {
	case l.heard:
		l.heard, l.silence = false, 0
	case overloaded:
		l.silence = min(l.silence+1, l.patience)
	default:
		l.silence = min(l.silence+overloadPatience, l.patience)
	}
	if l.state() == Silent {
		l.peerHears = false // what it last said is stale
	}
}

// heardProbe reports whether the probe is the newest, which alone may change the state.
// Data does not count in that, since its DSCP may carry it past every probe.
func (l *liveness) heardProbe(p probe, counter uint64, clock time.Duration, now time.Time) (newest bool) {
	if l.silence = 0; counter < l.nextProbe {
		return false
	}
	l.nextProbe, l.peerHears, l.peersClock, l.probeCame = counter+1, p.hearing, p.sent, now
	switch sample := clock - p.echo; {
	case p.echo <= 0 || sample < 0:
	case l.roundTrip == 0:
		l.roundTrip = sample
	default:
		l.roundTrip += (sample - l.roundTrip) / 8
	}
	return true
}

// report fills in what an outgoing probe says about the peer's.
func (l *liveness) report(out *probe, now time.Time) {
	if out.hearing = l.state() != Silent; !l.probeCame.IsZero() {
		out.echo = l.peersClock + now.Sub(l.probeCame)
	}
}
