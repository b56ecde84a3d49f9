// Package link keeps a gateway's encrypted links to its neighbours.
//
// A session is one mutual TLS connection, which carries control messages, and the sealed UDP
// datagrams that are keyed from it. A link is the best working session with one neighbour.
// There is normally one; two overlap when both ends dial at once or a certificate is renewed.
package link

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/netstack"
)

// Config is what a Manager needs. Only CheckAddress may be left out.
type Config struct {
	Transport underlay.Transport
	// Instance tells this run of the gateway from any other with its name.
	Instance uint64
	// Timeout is how long a link may be silent before it counts as down.
	Timeout time.Duration
	// KeyUpdate is how long a key seals datagrams.
	KeyUpdate time.Duration
	// Now is the wall clock, for certificates and for comparing with the peer's.
	Now func() time.Time

	// Receive gets each batch of packets, and may change them.
	Receive func(frames []netstack.Frame)
	// Converse starts the exchange of control messages on a new session.
	Converse func(neighbour ibfproto.GatewayID) control.Conversation
	// Changed is called when Neighbours has a new answer. It must not block.
	Changed func()
	// CheckAddress may refuse to link with an underlay address.
	CheckAddress func(netip.Addr) error

	Drops    *drops.Counters
	Problems *problems.Board
	Log      logrus.FieldLogger
}

// Manager makes and keeps all of a gateway's links. It implements netstack.Links.
type Manager struct {
	Config
	stop  context.CancelCauseFunc
	ctx   context.Context // ends when the manager closes
	tasks sync.WaitGroup

	security   atomic.Pointer[security]
	table      atomic.Pointer[table] // for the data path
	overflows  atomic.Uint64         // of the socket's receive queue
	idleOutbox sync.Pool

	mu         sync.Mutex
	peers      map[ibfproto.GatewayID]*peer
	sessionIDs map[uint32]*session // nil while the handshake is under way
	targets    map[string]*target
	pending    map[netip.Addr]int // handshakes, by source
	reviewed   chan struct{}      // closed and replaced whenever sessions change
}

// security is what a reload can replace.
type security struct {
	credential *pki.Credential
	trust      *pki.Trust
}

// NewManager returns a manager that does nothing until Start.
func NewManager(config Config, credential *pki.Credential, trust *pki.Trust) *Manager {
	m := &Manager{
		Config: config,
		peers:  map[ibfproto.GatewayID]*peer{}, sessionIDs: map[uint32]*session{},
		targets: map[string]*target{}, pending: map[netip.Addr]int{}, reviewed: make(chan struct{}),
	}
	m.ctx, m.stop = context.WithCancelCause(context.Background())
	m.idleOutbox.New = func() any { return new(outbox) }
	m.security.Store(&security{credential, trust})
	m.table.Store(&table{})
	return m
}

// Start begins to accept sessions and datagrams.
func (m *Manager) Start() {
	m.tasks.Go(m.acceptLoop)
	for lane := range m.Transport.Lanes() {
		m.tasks.Go(func() { m.receiveLoop(lane) })
	}
}

// Stop says goodbye to each neighbour, closes the transport, and waits for every goroutine.
func (m *Manager) Stop() {
	m.stop(farewellStopping)
	_ = m.Transport.Close() // it holds nothing that could be lost
	m.tasks.Wait()
}

// SetSecurity replaces our certificate and what we trust. Sessions with neighbours that are no
// longer trusted end. After a change of certificate, each session is replaced without a gap.
func (m *Manager) SetSecurity(credential *pki.Credential, trust *pki.Trust) {
	before := m.security.Swap(&security{credential, trust})
	renewed := !before.credential.Certificate.Equal(credential.Certificate)
	for _, s := range m.table.Load().sessions {
		m.reverify(s, trust)
		if renewed {
			s.markOutdated()
		}
	}
}

func (m *Manager) reverify(s *session, trust *pki.Trust) {
	verified, err := trust.Verify(s.peer.Chain, m.Now())
	if err != nil {
		m.Problems.Report(problems.Refused, s.peer.Name, err.Error())
		s.end(errors.Join(farewellUntrusted, err))
		return
	}
	s.expires.Store(verified.Expires.Unix())
}

func (m *Manager) self() ibfproto.GatewayID { return m.security.Load().credential.ID }

// sleep reports false if the context ended first.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return false
	case <-timer.C:
		return true
	}
}
