// Package link keeps a gateway's encrypted links to its neighbours.
//
// A connection is a session, which is TLS and carries control messages, and the channel of sealed
// datagrams that is keyed from it. A link is the best working connection with one neighbour.
// There is normally one; two overlap when both ends dial at once or a certificate is renewed.
//
// # Goroutines
//
//	Manager.acceptLoop   one; starts a goroutine for each caller's handshake
//	Manager.follow       one for each configured peer with a name to resolve
//	Manager.followMoves  one; watches the host's addresses and routes
//	pacer.run            one; sends what waits in the links' queues
//	dialer.run           one for each address of a configured peer
//	connection.run       one for each connection: its clock, and its news to the manager
//	Session.Serve        one for each connection, with a reader and a writer of the stream
//
// While its link has room, a packet passes through Send or Arrivals on the caller's goroutine.
//
// # Locks
//
// They are taken in this order, and packets never take the first.
//
//	Manager.mu   who is who: peers, their connections and which one serves, targets, handshakes
//	passing      one for each lane, from the opening of a batch to its end, so that no other carrier's packets cross it
//	traffic.mu   one neighbour's packets: its queue, its counts, and the channels and sockets of its connections
//	pacer.mu     the rate of all links together; nothing is called under it
//	Session.mu   one session's facts; likewise, as for the mailboxes and the stream's outlet
package link

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
	"github.com/ibfgw/ibfgw/gateway/internal/link/parcel"
	"github.com/ibfgw/ibfgw/gateway/internal/link/session"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/pki"
)

const (
	// MinTimeout is the least that Config.Timeout can be.
	MinTimeout = channel.MinTimeout
	// MaxKept bounds the packets that all links keep together: queued, to resend, and held for order.
	MaxKept = 64 << 20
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

	// Converse starts the exchange of control messages on a new session.
	Converse func(neighbour ibfproto.GatewayID) control.Conversation
	// CheckAddress may refuse to link with an underlay address.
	CheckAddress func(netip.Addr) error

	Drops    *drops.Counters
	Problems *problems.Board
	Log      logrus.FieldLogger
}

// Manager makes and keeps all of a gateway's links.
type Manager struct {
	Config
	stop    context.CancelCauseFunc
	ctx     context.Context // ends when the manager closes
	tasks   sync.WaitGroup
	changed chan struct{}

	security         atomic.Pointer[session.Security]
	table            atomic.Pointer[table] // for the data path
	overflows        atomic.Uint64         // of the socket's receive queue
	idleSorters      sync.Pool
	labeller         *parcel.Labeller
	store            *parcel.Store
	pacer            pacer
	passing          []sync.Mutex
	reads            []atomic.Uint64 // for each lane, those whose datagrams have been opened
	toDetours, aside *mailbox

	mu          sync.Mutex
	limits      Limits
	peers       map[ibfproto.GatewayID]*peer
	connections map[uint32]*connection // by session ID; nil while the handshake is under way
	targets     map[string]*target
	dampers     map[ibfproto.GatewayID]damper
	lost        lostLinks
	pending     map[netip.Addr]int // handshakes, by source
	reviewed    chan struct{}      // closed and replaced whenever connections change
}

// NewManager returns a manager that does nothing until Start.
func NewManager(config Config, credential *pki.Credential, trust *pki.Trust) *Manager {
	m := &Manager{
		Config: config, changed: make(chan struct{}, 1),
		labeller: parcel.NewLabeller(), store: parcel.NewStore(MaxKept), pacer: pacer{wake: make(chan struct{}, 1)},
		peers: map[ibfproto.GatewayID]*peer{}, connections: map[uint32]*connection{},
		toDetours: newMailbox(), aside: newMailbox(), dampers: map[ibfproto.GatewayID]damper{}, lost: lostLinks{},
		targets: map[string]*target{}, pending: map[netip.Addr]int{}, reviewed: make(chan struct{}),
	}
	m.ctx, m.stop = context.WithCancelCause(context.Background())
	m.idleSorters.New = func() any { return new(sorter) }
	m.security.Store(&session.Security{Credential: credential, Trust: trust})
	m.table.Store(&table{})
	if config.Transport != nil {
		m.passing, m.reads = make([]sync.Mutex, config.Transport.Lanes()), make([]atomic.Uint64, config.Transport.Lanes())
	}
	return m
}

// Start begins to accept sessions. No link comes up unless the caller reads each inlet's Arrivals.
func (m *Manager) Start() {
	m.tasks.Go(m.acceptLoop)
	m.tasks.Go(m.followMoves)
	m.tasks.Go(func() { m.pacer.run(m.ctx) })
}

// Stop says goodbye to each neighbour, closes the transport, and waits for every goroutine.
func (m *Manager) Stop() {
	m.stop(session.Stopping)
	_ = m.Transport.Close() // it holds nothing that could be lost
	m.tasks.Wait()
}

// Changed signals when Neighbours has a new answer. Signals merge.
func (m *Manager) Changed() <-chan struct{} { return m.changed }

// SetSecurity replaces our certificate and what we trust. Sessions with neighbours that are no
// longer trusted end. After a change of certificate, each session is replaced without a gap.
func (m *Manager) SetSecurity(credential *pki.Credential, trust *pki.Trust) {
	m.security.Store(&session.Security{Credential: credential, Trust: trust})
	m.CheckSecurity()
}

// CheckSecurity ends the sessions with neighbours that our trust has since come to refuse.
func (m *Manager) CheckSecurity() {
	for _, c := range m.table.Load().connections {
		c.checkSecurity()
	}
}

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

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
