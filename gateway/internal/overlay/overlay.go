// Package overlay is a gateway without its site: links, link state and routing, wired to the
// netstack plugin. way.go holds a packet's way, and the other files the control work beside it.
package overlay

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/link"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/policy"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/gateway/internal/seal"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/netstack"
)

// Config is what is fixed for a run. The functions and the stages may be left out.
type Config struct {
	Transport   underlay.Transport
	MTU         int
	KeyPeriod   time.Duration
	LinkTimeout time.Duration
	KeyUpdate   time.Duration
	Encoder     ibfproto.Encoder
	// Now is the wall clock.
	Now func() time.Time
	// Stages run after our policy.
	Stages       []netstack.Stage
	CheckAddress func(netip.Addr) error
	// TopologyChanged is called before the data path uses a new topology, and never concurrently.
	TopologyChanged func(*routing.Topology)
	// ConnectedChanged is told of the runs that are connected to us, or are about to be, before their packets are accepted.
	ConnectedChanged func([]*linkstate.Gateway)
	// DemandChanged is told what all other sites together want of some groups.
	DemandChanged func(map[netip.Addr]interest.Filter)

	Drops    *drops.Counters
	Problems *problems.Board
	Log      logrus.FieldLogger
}

// Settings are what a reload can change.
type Settings struct {
	Credential *pki.Credential
	Trust      *pki.Trust
	Lists      []*pki.Revocation
	Peers      []link.Target
	Limits     link.Limits
	Policy     policy.Policy
	MaxForgery float64
	MaxFanout  uint16
	Streams    policy.Streams
}

// Overlay is one gateway's part in the overlay.
type Overlay struct {
	Plugin   *netstack.Endpoint
	Links    *link.Manager
	Database *linkstate.Database

	config      Config
	announcer   *linkstate.Announcer
	settings    atomic.Pointer[Settings]
	topology    atomic.Pointer[routing.Topology]
	schedule    atomic.Pointer[ibfproto.Schedule] // of the shims that we make
	taps        taps
	guard       guard
	expiries    expiries
	streams     atomic.Pointer[streamRules] // written under the lock
	merging     *merging
	sealing     sealing
	unsealing   *unsealing
	revoking    *revoking
	exposures   exposures
	encoding    encodingWatch
	ungranted   shortfalls
	withholding withholding
	notice      notice
	drain       drain

	idleBatches sync.Pool

	groupsChanged chan struct{}
	linksChanged  chan struct{} // in what we announce of them
	stop          context.CancelFunc
	tasks, lanes  sync.WaitGroup // the control work, and the goroutines of way.go

	mu        sync.Mutex
	version   uint64 // of the database, as the topology has it
	published uint64 // the database's changes, as the routes have them
	hop       *ibfproto.Hop
	screen    func(*netstack.Packet) bool // goes with the hop
	withheld  []netip.Addr
	links     []linkstate.Link // as we announce them, or are about to
	keys      keyState
	rivalry   rivalry
	calls     []linkstate.Call
}

// New returns an overlay that does nothing until Start. It takes over the transport only then.
func New(config Config, settings Settings) (*Overlay, error) {
	if config.Now == nil {
		config.Now = time.Now
	}
	revoking := newRevoking(settings.Lists)
	settings.Trust = settings.Trust.Heeding(&revoking.lists)
	database, announcer, err := linkstate.New(settings.Credential, settings.Trust, config.Now, config.Drops, config.Problems)
	if err != nil {
		return nil, err
	}
	o := &Overlay{
		Database: database, config: config, announcer: announcer, groupsChanged: make(chan struct{}, 1), linksChanged: make(chan struct{}, 1),
		revoking: revoking, unsealing: &unsealing{opener: seal.NewOpener(settings.Credential.ID), drops: config.Drops},
	}
	o.sealing.Sealer = seal.NewSealer(settings.Credential.ID, config.KeyPeriod)
	o.streams.Store(&streamRules{present: settings.Streams})
	o.idleBatches.New = func() any { return new(outward) }
	if config.TopologyChanged == nil {
		o.config.TopologyChanged = func(*routing.Topology) {}
	}
	o.settings.Store(&settings)
	o.Links = link.NewManager(link.Config{
		Transport: config.Transport, Instance: database.Self().Instance, Timeout: config.LinkTimeout, KeyUpdate: config.KeyUpdate,
		Converse: database.Converse, CheckAddress: config.CheckAddress,
		Now: config.Now, Drops: config.Drops, Problems: config.Problems, Log: config.Log,
	}, settings.Credential, settings.Trust)
	o.Plugin = netstack.New(nil, uint32(config.MTU), netstack.Config{
		Encoder: config.Encoder, Dropped: o.dropped, Now: config.Now,
		Stages: append([]netstack.Stage{envelopeStage{o.Links}, policyStage{o}, transitStage{o}}, config.Stages...),
	})
	return o, nil
}

// Start begins to link with the peers, and to hand the site what comes for it.
func (o *Overlay) Start(site Site) {
	o.update(func(time.Time) {})
	ctx, stop := context.WithCancel(context.Background())
	o.stop, o.merging = stop, newMerging(site, o.unsealing.strip, o.config.Drops)
	o.unsealing.site, o.unsealing.merging = site, o.merging
	for _, task := range []func(context.Context){o.controlLoop, o.announceLinks, o.announceGroups, o.announceKeys, o.followKeys, o.followLists, o.maintainShims} {
		o.tasks.Go(func() { task(ctx) })
	}
	for inlet := range o.Links.Inlets() {
		o.lanes.Go(func() { o.fromLinks(inlet, site) })
	}
	o.lanes.Go(o.toDetours)
	o.Links.SetLimits(o.settings.Load().Limits)
	o.Links.Start()
	o.Links.SetTargets(o.settings.Load().Peers)
}

// Stop ends the links, closes the transport, and waits for every goroutine.
func (o *Overlay) Stop() {
	o.stop()
	o.tasks.Wait()
	o.Links.Stop()
	o.lanes.Wait()
	o.merging.stop()
}

// Republish calls TopologyChanged again, with the present topology.
func (o *Overlay) Republish() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.config.TopologyChanged(o.Topology())
}

// Prepare does all that can fail in replacing the settings, and changes nothing until apply is called.
// The credential must keep its name. One replacement may be under way at a time.
func (o *Overlay) Prepare(settings Settings) (apply func(), err error) {
	settings.Trust.Succeed(o.Settings().Trust)
	settings.Trust = settings.Trust.Heeding(&o.revoking.lists)
	if !settings.Credential.Certificate.Equal(o.Settings().Credential.Certificate) {
		if _, err := settings.Trust.Verify(settings.Credential.Chain, o.config.Now()); err != nil {
			return nil, err
		}
	}
	renewal, err := o.announcer.PrepareRenewal(settings.Credential, settings.Trust)
	if err != nil {
		return nil, err
	}
	return func() { o.apply(settings, renewal) }, nil
}

func (o *Overlay) apply(settings Settings, renewal linkstate.Renewal) {
	o.revoking.trusting.Lock()
	defer o.revoking.trusting.Unlock()
	o.announcer.Renew(renewal)
	o.update(func(now time.Time) {
		if replaced := o.Settings().Policy; !replaced.Equal(&settings.Policy) {
			o.notice.give(replaced, o.Topology().WaysRound(), now)
		}
		o.settings.Store(&settings)
		o.streams.Store(o.streams.Load().replacedBy(settings.Streams, now))
	})
	o.Links.SetSecurity(settings.Credential, settings.Trust)
	o.Links.SetLimits(settings.Limits)
	o.Links.SetTargets(settings.Peers)
	signal(o.revoking.reloaded)
	o.awaitShims()
}

// Settings returns the settings in force. Do not change them.
func (o *Overlay) Settings() *Settings { return o.settings.Load() }

// Topology returns the present view. It is nil before Start.
func (o *Overlay) Topology() *routing.Topology { return o.topology.Load() }

// Want announces which sources of a group our site wants.
func (o *Overlay) Want(group netip.Addr, filter interest.Filter) {
	if !o.announcer.SetGroup(group, filter) {
		o.config.Drops.Count(drops.MembershipLimit)
	}
	signal(o.groupsChanged)
}

// SignHello signs a LAN's hello as our run.
func (o *Overlay) SignHello(hello []byte) []byte { return o.announcer.SignHello(hello) }

func (o *Overlay) dropped(reason ibfproto.Drop, from ibfproto.GatewayID) {
	o.config.Drops.Count(reason)
	switch reason {
	case ibfproto.DropBadCredential, ibfproto.DropDenseCredential:
		o.guard.noteFailure(from)
	case ibfproto.DropExpired:
		o.expiries.count.Add(1)
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
