// Package session is one mutual TLS connection with a neighbour: the handshake, the control
// messages, and the state that says whether the datagrams keyed from it get through.
// It sends no datagram itself, and knows of no other session.
package session

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/ibfgw/ibfgw/internal/pki"
)

// Session is safe for concurrent use.
type Session struct {
	Agreement

	raw       net.Conn
	conn      *tls.Conn
	wallClock func() time.Time
	ctx       context.Context
	end       context.CancelCauseFunc
	changed   chan struct{}
	news      chan struct{} // for the next heartbeat, which then comes early
	outlet    Outlet

	mu    sync.Mutex
	facts Facts
	ours  Wishes
	// When the peer's last message came, and when the write that is under way began.
	heard, writing time.Time
}

// Agreement is what the handshake has settled. It never changes.
type Agreement struct {
	Peer    *pki.Verified
	Theirs  Hello
	Dialled bool
	Local   netip.Addr
	Remote  netip.AddrPort
	Began   time.Time

	SendingSecret, ReceivingSecret []byte
	// Rank is a lot that both ends have drawn alike.
	Rank uint64
}

// Wishes are what one end has configured for the link. A zero cost or rate is no wish.
type Wishes struct {
	Cost   uint16
	Rate   uint64        // bits a second, each way
	Repair time.Duration // zero is off
	TCP    bool          // datagrams may take the stream
}

// Facts are what can change during a session.
type Facts struct {
	State State
	Since time.Time // when it began, or last came up or went down
	// Outdated is set once either end has a newer certificate or address, or the stream has stalled. The dialler then dials again.
	Outdated  bool
	HasBeenUp bool
	// Stalled is set while the stream gets nowhere in one direction, although datagrams do.
	Stalled bool
	Theirs  Wishes
	Skew    time.Duration // the peer's clock less ours
}

// Facts returns them as they are now.
func (s *Session) Facts() Facts {
	s.mu.Lock()
	defer s.mu.Unlock()
	facts := s.facts
	if s.ctx.Err() != nil {
		facts.State = Closed
	}
	return facts
}

// Changed signals a change of state, of Outdated or of the peer's wishes. Signals merge.
func (s *Session) Changed() <-chan struct{} { return s.changed }

// Done is closed when the session ends.
func (s *Session) Done() <-chan struct{} { return s.ctx.Done() }

// Err says why the session has ended, or is nil.
func (s *Session) Err() error { return context.Cause(s.ctx) }

// End ends the session. If the cause is a Farewell, the peer is told.
func (s *Session) End(cause error) { s.end(cause) }

// Report says what has become of the datagrams.
func (s *Session) Report(e Event) { s.update(func(f *Facts) { f.apply(e, time.Now()) }) }

// Outlet returns the stream as a carrier of datagrams.
func (s *Session) Outlet() *Outlet { return &s.outlet }

// MarkOutdated asks for the session to be replaced.
func (s *Session) MarkOutdated() {
	s.update(func(f *Facts) { f.Outdated = true })
	signal(s.news)
}

// SetWishes changes what our heartbeats say.
func (s *Session) SetWishes(ours Wishes) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ours != ours {
		s.ours = ours
		signal(s.news)
	}
}

func (f *Facts) apply(e Event, now time.Time) {
	next := f.State.after(e, now.Sub(f.Since))
	if (next == Up) != (f.State == Up) {
		f.Since = now
	}
	f.State, f.HasBeenUp = next, f.HasBeenUp || next == Up
}

func (s *Session) update(change func(*Facts)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.facts
	change(&s.facts)
	if before.Skew = s.facts.Skew; before != s.facts {
		signal(s.changed)
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
