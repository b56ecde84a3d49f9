package link

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ibfgw/ibfgw/internal/pki"
)

// session is one TLS connection and the datagrams that are keyed from it.
type session struct {
	manager *Manager
	ctx     context.Context
	end     context.CancelCauseFunc

	// Fixed by the handshake.
	raw      net.Conn
	conn     *tls.Conn
	security *security
	peer     *pki.Verified
	instance uint64
	id       uint32 // in the datagrams that we receive
	dialled  bool
	rank     []byte // the same at both ends
	local    netip.Addr
	address  netip.AddrPort
	began    time.Time
	tick     time.Duration
	traffic  *traffic

	// Read without a lock.
	up        atomic.Bool // UDP works both ways
	outdated  atomic.Bool // one end has a newer certificate
	peersCost atomic.Uint32
	expires   atomic.Int64 // of the peer's certificate, in seconds since 1970
	skew      atomic.Int64 // the peer's clock less ours, in nanoseconds
	remote    atomic.Pointer[netip.AddrPort]

	sealer sealer
	path   path

	receiving sync.Mutex // guards the two below
	opener    opener
	joiner    joiner

	mu       sync.Mutex // guards the one below
	liveness liveness
}

// prepare sets up the datagram side from the TLS secrets and the peer's hello.
func (s *session) prepare(theirs hello) error {
	state := s.conn.ConnectionState()
	secrets, err := state.ExportKeyingMaterial("EXPORTER-ibfgw-v1", nil, 2*secretLen+8)
	if err != nil {
		return fmt.Errorf("export keys: %w", err)
	}
	sending, receiving := secrets[:secretLen], secrets[secretLen:2*secretLen]
	if !s.dialled {
		sending, receiving = receiving, sending
	}
	s.rank, s.instance, s.began = secrets[2*secretLen:], theirs.Instance, time.Now()
	s.sealer.init(sending, theirs.Session, s.began)
	s.opener.init(receiving)
	s.path.init(s.address.Addr())
	s.peersCost.Store(uint32(theirs.Cost))
	s.expires.Store(s.peer.Expires.Unix())

	// Probe often enough for the less patient end.
	timeout := min(s.manager.Timeout, max(time.Duration(theirs.TimeoutMS)*time.Millisecond, MinTimeout))
	s.tick = timeout / probesPerTimeout
	s.liveness = newLiveness(int(s.manager.Timeout/s.tick), s.began)
	return nil
}

// run serves the session until it ends.
func (s *session) run() {
	m := s.manager
	// A reload during the handshake did not see this session.
	if current := m.security.Load(); current != s.security {
		m.reverify(s, current.trust)
		if !current.credential.Certificate.Equal(s.security.credential.Certificate) {
			s.markOutdated()
		}
	}
	conversation := m.Converse(s.peer.ID)
	var tasks sync.WaitGroup
	tasks.Go(func() { s.end(s.readStream(conversation)) })
	tasks.Go(func() {
		s.end(s.writeStream(conversation))
		s.sayFarewell()
		_ = s.raw.Close()
	})
	s.probeLoop()
	m.leave(s)
	// The writer may be stuck behind a neighbour that does not read.
	stuck := time.AfterFunc(farewellTimeout, func() { _ = s.raw.Close() })
	tasks.Wait()
	stuck.Stop()
	conversation.Close()
}

func (s *session) usable() bool { return s.up.Load() && s.ctx.Err() == nil }

func (s *session) markOutdated() {
	if !s.outdated.Swap(true) {
		s.manager.sessionChanged()
	}
}

// compare puts the better session first: one with current certificates, and else by lot.
func (s *session) compare(other *session) int {
	age := func(s *session) int {
		if s.outdated.Load() {
			return 1
		}
		return 0
	}
	return cmp.Or(age(s)-age(other), bytes.Compare(s.rank, other.rank))
}

func (s *session) whyDown() string {
	if s.ctx.Err() != nil {
		return explainTLS(context.Cause(s.ctx)).Error()
	}
	return "UDP stopped working in one direction or both"
}
