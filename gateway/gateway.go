// Package gateway runs an ibfgw gateway, for the ibfgw command or inside another program.
//
// [Start] takes a [Config] and joins the overlay. The host's applications then reach it through
// a device, and the program itself through [Gateway.ListenGroup] and [Gateway.ListenPacket].
package gateway

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/logqueue"
	"github.com/ibfgw/ibfgw/gateway/internal/overlay"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/site"
	"github.com/ibfgw/ibfgw/gateway/internal/trails"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/netstack"
)

// Gateway is a running gateway. Its methods are safe for concurrent use.
type Gateway struct {
	options
	settings atomic.Pointer[settings]
	started  time.Time
	drops    *drops.Counters
	problems *problems.Board
	log      logrus.FieldLogger // writes to logQueue, and never waits
	logQueue *logqueue.Queue

	overlay *overlay.Overlay
	site    *site.Site
	trails  *trails.Recorder

	life context.Context // ends when the parts begin to stop
	end  context.CancelFunc

	mu      sync.Mutex     // one start, reload or Close at a time
	closers []func() error // in the order of starting; nil once closed
}

// Option changes how a gateway starts.
type Option func(*options)

type options struct {
	logTarget logrus.FieldLogger
	stages    []netstack.Stage
	file      string // for 'ibfgw reload'
	reloaded  func(Config)

	// Simulations replace these.
	transport underlay.Transport
	wallClock func() time.Time
}

// WithLogger sets the logger, in place of logrus's standard one. Lines reach it in order
// through a bounded queue, so a slow logger may lose lines, but holds up no traffic.
// Start, Reload and Close wait up to three seconds for the queue to empty.
func WithLogger(log logrus.FieldLogger) Option {
	return func(o *options) { o.logTarget = log }
}

// WithStages adds stages that see each verified packet from a neighbour, after the policy has.
func WithStages(stages ...netstack.Stage) Option {
	return func(o *options) { o.stages = append(o.stages, stages...) }
}

// Start returns once the gateway listens and its device is ready. Links come up in the background.
func Start(config Config, opts ...Option) (*Gateway, error) {
	s, err := prepareToStart(config)
	if err != nil {
		return nil, err
	}
	g := &Gateway{options: options{logTarget: logrus.StandardLogger()}, started: time.Now(), trails: trails.New()}
	for _, apply := range opts {
		apply(&g.options)
	}
	g.life, g.end = context.WithCancel(context.Background())
	g.settings.Store(s)
	g.mu.Lock()
	defer g.mu.Unlock()
	err = g.start(s)
	defer g.logQueue.Flush()
	if err != nil {
		_ = g.unwind() // the first error is the one to mend
		return nil, err
	}
	return g, nil
}

// Close lets transit traffic move to other paths, stops the gateway, and takes back
// whatever it added to the host. Its sockets close with it.
func (g *Gateway) Close() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closers == nil {
		return nil
	}
	g.overlay.Drain()
	err := g.unwind()
	g.log.Info("gateway stopped")
	g.logQueue.Flush()
	return err
}

func (g *Gateway) unwind() (err error) {
	g.end()
	for _, closer := range slices.Backward(g.closers) {
		err = errors.Join(err, closer())
	}
	g.closers = nil
	return err
}

// Failed yields an error if the gateway cannot go on, as when its device is deleted.
// The caller should then Close it.
func (g *Gateway) Failed() <-chan error { return g.site.Failed() }

// Addr returns the TCP and UDP address that the gateway listens on.
func (g *Gateway) Addr() netip.AddrPort { return g.transport.Addr() }

// ListenGroup joins a group, and returns a socket that receives what is sent to that group and
// port: from the sources, or with none from anyone. The socket can send too, and does not hear
// itself. Closing it leaves the group. It works in every mode.
func (g *Gateway) ListenGroup(group netip.AddrPort, sources ...netip.Addr) (net.PacketConn, error) {
	return g.site.ListenGroup(group, sources)
}

// ListenPacket returns a UDP socket that can send to groups and to other gateways' addresses.
// The address is one of ours or a wildcard, and its port may be 0. The socket receives unicast
// in userspace mode only; in the other modes that goes to the host.
func (g *Gateway) ListenPacket(local netip.AddrPort) (net.PacketConn, error) {
	return g.site.ListenUDP(local)
}

// Rekey has every gateway move to new keys, which voids all shims made so far and loses no
// packet. It returns our new key generation once ours are void, after about a second.
func (g *Gateway) Rekey(ctx context.Context) (uint32, error) {
	if g.life.Err() != nil {
		return 0, net.ErrClosed
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(g.life, cancel)()
	generation, err := g.overlay.Rekey(ctx)
	if err == nil {
		g.log.WithField("generation", generation).Info("re-keyed")
	} else if g.life.Err() != nil {
		err = net.ErrClosed
	}
	return generation, err
}
