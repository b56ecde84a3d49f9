package gateway

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/ibfgw/ibfgw/gateway/internal/bridge"
	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/hostroutes"
	"github.com/ibfgw/ibfgw/gateway/internal/lan"
	"github.com/ibfgw/ibfgw/gateway/internal/membership"
	"github.com/ibfgw/ibfgw/gateway/internal/overlay"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/gateway/internal/site"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/gateway/internal/userspace"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/tun"
)

// start wires the parts together. Everything that can fail comes before anything that a peer
// could notice, and each step leaves a closer for unwind.
func (g *Gateway) start(s *settings) error {
	var stageNames []drops.Reason
	for _, stage := range g.stages {
		stageNames = append(stageNames, drops.Reason(stage.Name()))
	}
	g.drops, g.problems = drops.New(stageNames...), problems.NewBoard(g.log)

	servers, err := g.listenHTTP(s)
	if err != nil {
		return err
	}
	for _, step := range []func(*settings) error{g.openTransport, g.openDevice, g.buildOverlay, g.buildSite, g.startBridges} {
		if err := step(s); err != nil {
			return err
		}
	}

	g.site.Start()
	g.onClose(g.site.Close)
	g.overlay.Start()
	g.onClose(g.overlay.Stop)
	for _, l := range g.lans {
		l.Start()
		g.onClose(l.Stop)
	}
	g.keepRoutes()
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

func (g *Gateway) openDevice(s *settings) (err error) {
	if s.Mode == ModeUserspace {
		return nil
	}
	g.device, err = tun.Open(tun.Config{
		Name: s.Device, TAP: s.Mode == ModeTAP, Keep: s.KeepDevice, MTU: s.MTU, Addresses: s.credential.Addresses, DisableOffload: !*s.Offload,
		Malformed: func() { g.drops.Count(ibfproto.DropMalformed) },
	})
	if err != nil {
		return err
	}
	g.routes = hostroutes.New(g.device, g.problems)
	g.closers = append(g.closers, func() error {
		defer g.device.Wait()
		return g.device.Shutdown()
	})
	return nil
}

func (g *Gateway) buildOverlay(s *settings) (err error) {
	g.overlay, err = overlay.New(overlay.Config{
		Transport: g.transport, MTU: s.MTU, KeyPeriod: s.KeyPeriod, LinkTimeout: s.LinkTimeout, KeyUpdate: s.LinkKeyPeriod,
		Encoder: ibfproto.Encoder{MaxShim: s.MaxShim, Trail: s.Trail, Deletable: s.DeleteUsed},
		Stages:  append(g.stages, g.trails), CheckAddress: g.checkPeerAddress, TopologyChanged: g.topologyChanged,
		Now: g.wallClock, Drops: g.drops, Problems: g.problems, Log: g.log,
	}, s.forOverlay())
	return err
}

func (s *settings) forOverlay() overlay.Settings {
	return overlay.Settings{
		Credential: s.credential, Trust: s.trust, Peers: s.targets, Policy: s.policy, MaxForgery: s.MaxForgery, MaxFanout: uint16(s.MaxFanout),
	}
}

func (s *settings) forSite() *site.Scope {
	return &site.Scope{Self: s.credential.ID, Groups: s.Groups, Sources: s.credential.Sources(), Policy: s.policy}
}

func (g *Gateway) buildSite(s *settings) (err error) {
	g.site = site.New(site.Config{
		Overlay: g.overlay.Plugin, Want: g.overlay.Want, QueryInterval: s.QueryInterval, GuardReflections: *s.ReflectionGuard,
		IGMP: membership.Version(membership.NewestIGMP - s.IGMPVersion), MLD: membership.Version(membership.NewestMLD - s.MLDVersion),
		Drops: g.drops, Problems: g.problems,
	}, s.forSite())
	if g.device != nil {
		g.site.AddDevice(s.Device, g.device)
	}
	if g.host, err = userspace.New(g.site, s.MTU, s.credential.Addresses); err != nil {
		return err
	}
	g.onClose(g.host.Close)
	for _, name := range s.LAN {
		if err := lan.CheckPrivilege(); err != nil {
			return s.source.Blame("lan", err)
		}
		g.lans = append(g.lans, lan.New(name, g.overlay.Database.Self(), g.site, g.drops, g.problems))
	}
	return nil
}

func (g *Gateway) startBridges(s *settings) error {
	g.bridges = bridge.New(g.host, g.drops, g.problems)
	g.onClose(g.bridges.Close)
	for i, publication := range s.Publish {
		if err := g.bridges.Publish(s.publishers[i], publication.Group); err != nil {
			return s.source.Blame(fmt.Sprintf("publish[%d].listen", i), explainListen(err))
		}
	}
	for i, subscription := range s.Subscribe {
		if err := g.bridges.Subscribe(subscription.Group, subscription.Sources, s.subscribers[i].host, s.subscribers[i].port); err != nil {
			return s.source.Blame(fmt.Sprintf("subscribe[%d]", i), err)
		}
	}
	return nil
}

func (g *Gateway) checkPeerAddress(address netip.Addr) error {
	if g.device != nil && g.device.Captures(address) {
		return errors.New(routedInside(address, g.settings.Load().Device))
	}
	return nil
}

func (g *Gateway) topologyChanged(topology *routing.Topology) {
	for _, l := range g.lans {
		l.SetConnected(topology.Connected)
	}
	g.syncRoutes(topology)
}

func (g *Gateway) syncRoutes(topology *routing.Topology) {
	if g.routes == nil {
		return
	}
	s := g.settings.Load()
	wanted := hostroutes.Wanted{Groups: s.Groups, Addresses: s.credential.Addresses, Remote: topology.Remote()}
	for _, link := range g.overlay.Links.Links() {
		if link.ID != 0 {
			wanted.Underlay = append(wanted.Underlay, link.Address.Addr())
		}
	}
	g.routes.Sync(wanted)
}

// keepRoutes tries again the routes that failed, which also keeps them in status.
func (g *Gateway) keepRoutes() {
	ctx, stop := context.WithCancel(context.Background())
	var task sync.WaitGroup
	task.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(problems.Lifetime / 3):
				g.overlay.Republish()
			}
		}
	})
	g.onClose(func() { stop(); task.Wait() })
}
