package gateway

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/gateway/internal/site"
	"github.com/ibfgw/ibfgw/ibfproto"
)

func (g *Gateway) checkPeerAddress(address netip.Addr) error {
	if g.site.Captures(address) {
		return errors.New(routedInside(address, g.settings.Load().Device))
	}
	return nil
}

// topologyChanged tells the site whom the overlay reaches, and over which links.
func (g *Gateway) topologyChanged(topology *routing.Topology) {
	ours := g.settings.Load().credential
	view := site.View{Map: topology, Own: ours.Addresses, Remote: topology.Remote()}
	for _, other := range topology.Gateways {
		for _, network := range other.Identity.Networks {
			if other != topology.Self {
				view.Networks = append(view.Networks, site.Network{Prefix: network, Gateway: other.ID, Name: other.Identity.Name})
			}
		}
	}
	view.Underlay = site.Underlay{Links: map[ibfproto.GatewayID]netip.Addr{}, Callers: g.overlay.Callers(topology)}
	for _, link := range g.overlay.Links.Links() {
		if link.ID != 0 {
			view.Underlay.Links[link.ID] = link.Address.Addr()
			if slices.ContainsFunc(ours.Networks, func(network netip.Prefix) bool { return network.Contains(link.Local) }) {
				view.Underlay.Routed = append(view.Underlay.Routed, link.Address.Addr())
			}
		} else if link.Address.IsValid() {
			view.Underlay.Dialled = append(view.Underlay.Dialled, link.Address.Addr())
		}
	}
	g.site.SetView(view)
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
