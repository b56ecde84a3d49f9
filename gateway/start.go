package gateway

import (
	"errors"
	"fmt"
	"net/netip"
	"syscall"

	"github.com/sirupsen/logrus"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/link"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/logqueue"
	"github.com/ibfgw/ibfgw/gateway/internal/overlay"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/site"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// start wires the parts together. Everything that can fail comes before anything that a peer
// could notice, and each step leaves a closer for unwind.
func (g *Gateway) start(s *settings) error {
	var stageNames []drops.Reason
	for _, stage := range g.stages {
		stageNames = append(stageNames, drops.Reason(stage.Name()))
	}
	g.drops = drops.New(stageNames...)
	g.logQueue = logqueue.New(g.logTarget, g.drops)
	g.log = g.logQueue.Logger()
	g.problems = problems.NewBoard(g.log)

	servers, err := g.listenHTTP(s)
	if err != nil {
		return err
	}
	for _, step := range []func(*settings) error{g.openTransport, g.buildOverlay, g.openSite} {
		if err := step(s); err != nil {
			return err
		}
	}

	g.site.Start()
	g.overlay.Start(g.site)
	g.onClose(g.overlay.Stop)
	g.site.ServeLANs()
	g.onClose(g.site.LeaveLANs)
	g.keepRoutes()
	g.watchFiles()
	for _, server := range servers {
		g.serve(server)
	}
	g.log.WithFields(logrus.Fields{"name": s.credential.Name, "address": g.Addr().String(), "mode": string(s.Mode)}).Info("gateway started")
	return nil
}

func (g *Gateway) onClose(closer func()) {
	g.closers = append(g.closers, func() error { closer(); return nil })
}

func (g *Gateway) openTransport(s *settings) error {
	if g.transport == nil {
		sockets, err := underlay.Listen(s.listen, underlay.Options{Offload: *s.Offload})
		if err != nil {
			return s.source.Blame("listen", explainListen(err))
		}
		g.transport = sockets
	}
	// Once the overlay has started, it closes the transport first.
	g.onClose(func() { _ = g.transport.Close() })
	return nil
}

func explainListen(err error) error {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("%w; stop what holds the port, or choose another", err)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return fmt.Errorf("%w; name one of this host's addresses", err)
	case errors.Is(err, syscall.EACCES):
		return fmt.Errorf("%w; choose a port above 1023", err)
	}
	return err
}

func (g *Gateway) buildOverlay(s *settings) (err error) {
	config := overlay.Config{
		Transport: g.transport, MTU: s.MTU, KeyPeriod: s.KeyPeriod, LinkTimeout: s.LinkTimeout, KeyUpdate: s.LinkKeyPeriod,
		Encoder: ibfproto.Encoder{MaxShim: s.MaxShim, Trail: s.Trail, Deletable: s.DeleteUsed},
		Stages:  append(g.stages, g.trails), CheckAddress: g.checkPeerAddress, TopologyChanged: g.topologyChanged,
		Now: g.wallClock, Drops: g.drops, Problems: g.problems, Log: g.log,
	}
	if s.sharesInterfaces() { // the site is opened later, and before either is called
		config.ConnectedChanged = func(runs []*linkstate.Gateway) { g.site.SetConnected(runs) }
		config.DemandChanged = func(demand map[netip.Addr]interest.Filter) { g.site.SetDemand(demand) }
	}
	g.overlay, err = overlay.New(config, s.forOverlay())
	return err
}

func (s *settings) forOverlay() overlay.Settings {
	return overlay.Settings{
		Credential: s.credential, Trust: s.trust, Lists: s.lists, Peers: s.targets, Policy: s.policy, MaxForgery: s.MaxForgery, MaxFanout: uint16(s.MaxFanout),
		Limits: link.Limits{Repair: max(s.Repair, 0), Rate: uint64(s.Rate), TCP: *s.TCPFallback}, Streams: s.streams,
	}
}

func (s *settings) forSite() *site.Scope {
	return &site.Scope{Self: s.credential.ID, Groups: s.Groups, Sources: s.credential.Sources(), Policy: s.policy, Broadcast: s.broadcast, Masquerade: s.Masquerade}
}

func (g *Gateway) openSite(s *settings) (err error) {
	config := site.Config{
		Overlay: g.overlay,
		Self:    g.overlay.Database.Self(), MTU: s.MTU, Addresses: s.credential.Addresses,
		QueryInterval: s.QueryInterval, IGMPVersion: s.IGMPVersion, MLDVersion: s.MLDVersion, PIM: s.PIM, GuardReflections: *s.ReflectionGuard,
		Drops: g.drops, Problems: g.problems,
	}
	if s.Mode != ModeUserspace {
		config.Device = &site.Device{Name: s.Device, TAP: s.Mode == ModeTAP, Keep: s.KeepDevice, Offload: *s.Offload}
	}
	if g.site, err = site.Open(config, s.forSite()); err != nil {
		return err
	}
	g.closers = append(g.closers, g.site.Close)
	for _, name := range s.LAN {
		if err := g.site.AddLAN(name); err != nil {
			return s.source.Blame("lan", err)
		}
	}
	for _, name := range s.Upstream {
		if err := g.site.AddUpstream(name); err != nil {
			return s.source.Blame("upstream", err)
		}
	}
	for i, publication := range s.Publish {
		if err := g.site.Publish(s.publishers[i], publication.Group); err != nil {
			return s.source.Blame(fmt.Sprintf("publish[%d].listen", i), explainListen(err))
		}
	}
	for i, subscription := range s.Subscribe {
		if err := g.site.Subscribe(subscription.Group, subscription.Sources, s.subscribers[i].host, s.subscribers[i].port); err != nil {
			return s.source.Blame(fmt.Sprintf("subscribe[%d]", i), err)
		}
	}
	return nil
}
