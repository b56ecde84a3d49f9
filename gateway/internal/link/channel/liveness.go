package channel

import (
	"slices"
	"time"
)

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

	peersClock time.Duration // in its last probe
	probeCame  time.Time
	roundTrip  time.Duration // smoothed
	least      time.Duration // of the round trips since the link was last idle
	latest     [4]time.Duration
	offered    int // bytes of data since the last rebase
	rebased    time.Time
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
func (l *liveness) heardProbe(p probe, clock time.Duration, now time.Time) (newest bool) {
	if l.silence = 0; p.sent < l.peersClock {
		return false
	}
	l.peerHears, l.peersClock, l.probeCame = p.hearing, p.sent, now
	if sample := clock - p.echo; p.echo > 0 && sample >= 0 {
		l.measure(sample)
	}
	return true
}

func (l *liveness) measure(sample time.Duration) {
	if l.roundTrip == 0 {
		l.roundTrip, l.least = sample, sample
	}
	l.roundTrip, l.least = l.roundTrip+(sample-l.roundTrip)/8, min(l.least, sample)
	l.latest = [...]time.Duration{sample, l.latest[0], l.latest[1], l.latest[2]}
}

// queued reports whether every recent round trip has waited in a queue.
func (l *liveness) queued() bool {
	const noise = 5 * time.Millisecond
	return slices.Min(l.latest[:]) > l.least+max(noise, l.least/10)
}

// rebase takes a longer round trip for a longer path, if we have sent too little to cause a queue.
func (l *liveness) rebase(now time.Time) {
	const span, little = time.Second, 8 << 10
	if now.Sub(l.rebased) < span {
		return
	}
	if l.offered < little {
		l.least = max(l.least, slices.Min(l.latest[:]))
	}
	l.offered, l.rebased = 0, now
}

// report fills in what an outgoing probe says about the peer's.
func (l *liveness) report(out *probe, now time.Time) {
	if out.hearing = l.state() != Silent; !l.probeCame.IsZero() {
		out.echo = l.peersClock + now.Sub(l.probeCame)
	}
}
