package link

import (
	"fmt"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/problems"
)

const (
	// MinTimeout is the least patience that a link can have.
	MinTimeout = 50 * time.Millisecond
	// probesPerTimeout makes it most unlikely that random loss takes them all.
	probesPerTimeout = 8
	// overloadPatience stretches the timeout while our own socket overflows:
	// the neighbour's probes may be what it drops.
	overloadPatience = 16
	// blockedAfter is how long TCP must work alone before we blame a firewall.
	blockedAfter = 2 * heartbeatInterval
)

// liveness is the three-way state of BFD (RFC 5880): a session is up while we hear the peer
// and the peer says that it hears us. Silence is counted in our own ticks and not by the clock,
// so a pause of this process is not held against the neighbour.
type liveness struct {
	silence, patience int // in ticks, times overloadPatience
	peerHears         bool
	since             time.Time // of the last change between up and down
	blocked           bool      // down, although the control stream works

	nextProbe  uint64        // a probe with a lower counter is older than one that we have
	peersClock time.Duration // in its last probe
	probeCame  time.Time
	roundTrip  time.Duration // smoothed
}

func newLiveness(ticks int, now time.Time) liveness {
	return liveness{silence: ticks * overloadPatience, patience: ticks * overloadPatience, since: now}
}

func (l *liveness) hearing() bool { return l.silence < l.patience }

// probeLoop is the session's clock. It returns when the session ends.
func (s *session) probeLoop() {
	m := s.manager
	ticker := time.NewTicker(s.tick)
	defer ticker.Stop()
	overflows := m.overflows.Load()
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-ticker.C:
		}
		now, overflowsBefore := time.Now(), overflows
		overflows = m.overflows.Load()
		if m.Now().Unix() > s.expires.Load() {
			m.reverify(s, m.security.Load().trust)
		}
		s.sealer.update(now, m.KeyUpdate)
		s.sendProbes(s.countSilence(now, overflows != overflowsBefore))
		m.tend(s, now)
	}
}

// countSilence returns the sizes that the path wants probed.
func (s *session) countSilence(now time.Time, overloaded bool) (sizes []int) {
	s.mu.Lock()
	l := &s.liveness
	switch {
	case s.path.heard.Swap(false):
		l.silence = 0
	case overloaded:
		l.silence = min(l.silence+1, l.patience)
	default:
		l.silence = min(l.silence+overloadPatience, l.patience)
	}
	if !l.hearing() {
		l.peerHears = false // what it last said is stale
		// So may its address be. If both ends followed a detour that is gone, only we know a way back.
		if s.dialled && s.remote.Load() != nil {
			s.remote.Store(&s.address)
		}
	}
	changed := s.settle(now)
	if s.up.Load() {
		sizes = s.path.sizesToProbe(now)
	}
	s.mu.Unlock()
	if changed {
		s.manager.sessionChanged()
	}
	return sizes
}

// heardProbe takes in a probe. Only the newest may change the session's state. Data does not
// count in that, since its DSCP may carry it past every probe.
func (s *session) heardProbe(p probe, counter uint64, now time.Time) {
	s.mu.Lock()
	l := &s.liveness
	firstContact := !l.hearing()
	l.silence = 0
	s.path.heardProbe(p)
	if counter >= l.nextProbe {
		l.nextProbe, l.peerHears, l.peersClock, l.probeCame = counter+1, p.hearing, p.sent, now
		s.sealer.confirmed.Store(p.keyNumber)
		l.measure(s.clock(now), p.echo)
	}
	changed := s.settle(now)
	var sizes []int
	if firstContact {
		sizes = s.path.beginSearch(now)
	}
	s.mu.Unlock()

	if changed {
		s.manager.sessionChanged()
	}
	if firstContact || p.urgent {
		s.sendProbes(sizes)
	}
}

func (l *liveness) measure(now, echo time.Duration) {
	switch sample := now - echo; {
	case echo <= 0 || sample < 0:
	case l.roundTrip == 0:
		l.roundTrip = sample
	default:
		l.roundTrip += (sample - l.roundTrip) / 8
	}
}

// clock is the time in our probes. It is never zero, which would read as "no echo".
func (s *session) clock(now time.Time) time.Duration { return now.Sub(s.began) + 1 }

// settle publishes the state, and reports whether it changed. The caller holds s.mu.
func (s *session) settle(now time.Time) bool {
	l := &s.liveness
	up := l.hearing() && l.peerHears
	if s.up.Swap(up) == up {
		return false
	}
	if l.blocked {
		s.manager.Problems.Clear(problems.UDPBlocked, s.peer.Name)
	}
	l.since, l.blocked = now, false
	return true
}

func (s *session) upFor(now time.Time) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return now.Sub(s.liveness.since)
}

func (s *session) lastProbe() time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.liveness.probeCame
}

// noteStreamWorks tells a blocked UDP port from a peer that is gone.
func (s *session) noteStreamWorks(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if l := &s.liveness; !s.up.Load() && now.Sub(l.since) >= blockedAfter {
		l.blocked = true
		s.manager.Problems.Report(problems.UDPBlocked, s.peer.Name, s.blockedError().Error())
	}
}

// blockedError is for a caller that holds s.mu.
func (s *session) blockedError() error {
	const text = "TCP connects but UDP is blocked: %s %s; allow UDP both ways on the port that TCP uses"
	if s.liveness.hearing() {
		return fmt.Errorf(text, "our datagrams do not reach", s.peer.Name)
	}
	return fmt.Errorf(text, "no datagram arrives from", s.peer.Name)
}

// sendProbes sends a padded probe for each size, and then a plain one.
func (s *session) sendProbes(sizes []int) {
	now := time.Now()
	s.mu.Lock()
	l := &s.liveness
	p := probe{hearing: l.hearing(), keyNumber: s.opener.seen.Load(), sent: s.clock(now)}
	if !l.probeCame.IsZero() {
		p.echo = l.peersClock + now.Sub(l.probeCame)
	}
	s.path.report(&p)
	s.mu.Unlock()

	out := s.manager.beginOutbox()
	add := func(p probe, size int) {
		out.plaintext = p.appendTo(out.plaintext[:0], size-Overhead)
		out.add(s, s.sealer.reserve(1), out.plaintext, 0, !p.joined)
	}
	urgent := p
	urgent.urgent = true
	for _, size := range sizes {
		add(urgent, size)
	}
	if len(sizes) > 0 && !s.path.joined.Load() {
		urgent.joined = true
		add(urgent, 0)
		add(urgent, 0)
	}
	add(p, 0)
	// A probe that is too big for our own interface fails here. That is an answer, not a drop.
	s.manager.finishOutbox(out)
}
