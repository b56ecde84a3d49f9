// Package netstack is ibfgw's plugin for gVisor's network stack: a link endpoint that puts a
// shim into each packet that is written to it, and that verifies, forwards and strips the
// packets that arrive from its neighbours.
//
//	stack or device ── WritePackets ──▶ insert ──────────────────────────▶ links
//	stack or device ◀── strip ◀──┬── stages ◀── verify ◀── Receive ─────── links
//	                             └── forward ────────────────────────────▶ links
//
// The plugin has no control plane. Its user supplies keys and trees with [Endpoint.SetRoutes].
package netstack

import (
	"cmp"
	"sync"
	"sync/atomic"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
)

// The reasons for which the plugin drops a packet, beside those of ibfproto and of stages.
const (
	DropNoReceivers  ibfproto.Drop = "no_receivers"  // the flow has no tree, or an empty one
	DropEncodeFailed ibfproto.Drop = "encode_failed" // the tree is unsound, or a member's path fits no shim; see FlowInfo.Err
	DropEncodeBusy   ibfproto.Drop = "encode_busy"   // too many packets wait for their flow's first shims
	DropDetached     ibfproto.Drop = "detached"      // nothing is attached to deliver to
	DropLinkRefused  ibfproto.Drop = "link_refused"  // the wrapped endpoint did not take the packet
)

// Config holds the settings of an Endpoint. The zero value works.
type Config struct {
	Encoder ibfproto.Encoder
	// Stages see each verified packet, in this order, before it is forwarded or delivered.
	Stages []Stage
	// FlowCacheBytes bounds the memory for the shims and trees of flows that start here.
	// The default is 16 MiB.
	FlowCacheBytes int
	// Dropped is told of each dropped packet, and of the neighbour to blame, if any.
	// It runs on the data path, so it should only count.
	Dropped func(reason ibfproto.Drop, from ibfproto.GatewayID)
	// Now defaults to time.Now.
	Now func() time.Time
}

// Routes is what the endpoint knows about the overlay. Nothing in it may change once it is set.
type Routes struct {
	// Hop judges the packets that arrive. With nil, all are dropped.
	Hop *ibfproto.Hop
	// Schedule dates the shims that we make.
	Schedule ibfproto.Schedule
	// Tree returns the tree for a flow that starts here, or nil if nobody wants it.
	// The endpoint remembers the answer until the next SetRoutes.
	Tree func(flow ibfproto.Flow) *ibfproto.Tree
	// Protect, if set, is asked before Tree. It returns nil for a flow that is not protected.
	Protect func(flow ibfproto.Flow) *Protection
	// Screen, if set, picks packets for our own site that the owner must look at first.
	// [Endpoint.Relay] puts those in [Batch.Screened], and [Endpoint.Receive] drops them.
	Screen func(packet *Packet) bool
}

// Frame is a packet with its shim, on the link to or from a neighbour.
type Frame struct {
	Neighbour ibfproto.GatewayID
	Packet    []byte
}

// Links carries frames to neighbours. Its owner passes the frames that arrive to
// [Endpoint.Receive], and vouches for the neighbour that each one names.
type Links interface {
	// Send borrows the frames for the call, and keeps those to one neighbour in order.
	// It may be called from several goroutines at once.
	Send(frames []Frame)
}

// Endpoint is the plugin. Use it wherever a stack.LinkEndpoint is wanted.
// It starts no goroutine: each batch runs to completion on its caller's, encoding too, unless [Endpoint.Maintain] runs.
type Endpoint struct {
	base

	config Config
	links  Links
	lower  *wrapped // nil unless made by Wrap
	chain  func(*Packet)
	series numbering

	flows   *flowCache
	upkeep  upkeep
	waiting waitingRoom

	routes      atomic.Pointer[numberedRoutes]
	settingMu   sync.Mutex // routes are stored in the order of their numbers
	idleBatches sync.Pool
}

// base keeps the embedded field out of our API.
type base = endpoint.Base

// numberedRoutes lets a cached flow tell that it is stale without keeping old routes alive.
type numberedRoutes struct {
	Routes
	number uint64
}

var _ stack.LinkEndpoint = (*Endpoint)(nil)

// New returns a plugin that sends over links, and offers that MTU to the stack above it.
// An owner that calls only Originate and Relay needs no links.
func New(links Links, mtu uint32, config Config) *Endpoint {
	if config.Now == nil {
		config.Now = time.Now
	}
	if config.Dropped == nil {
		config.Dropped = func(ibfproto.Drop, ibfproto.GatewayID) {}
	}
	e := &Endpoint{config: config, links: links, flows: newFlowCache(cmp.Or(config.FlowCacheBytes, 16<<20))}
	e.upkeep.wake, e.waiting.wake = make(chan struct{}, 1), make(chan struct{}, 1)
	e.idleBatches.New = func() any { return new(Batch) }
	e.chain = chain(config.Stages, e.dispatch)
	e.SetMTU(mtu)
	e.routes.Store(&numberedRoutes{Routes: Routes{Hop: &ibfproto.Hop{}}, number: 1})
	return e
}

// SetRoutes replaces the routes. Batches that are under way finish with the old ones.
func (e *Endpoint) SetRoutes(routes Routes) {
	if routes.Hop == nil {
		routes.Hop = &ibfproto.Hop{}
	}
	e.settingMu.Lock()
	defer e.settingMu.Unlock()
	e.routes.Store(&numberedRoutes{Routes: routes, number: e.routes.Load().number + 1})
	signal(e.upkeep.wake)
}

func (e *Endpoint) dropAll(packets int, reason ibfproto.Drop) {
	for range packets {
		e.config.Dropped(reason, 0)
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
