package hostroutes

import (
	"io"
	"net/netip"
	"slices"
	"testing"

	"github.com/sirupsen/logrus"

	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// host has no route of its own but the default one.
type host struct{ routes []netip.Prefix }

func (h *host) SetRoutes(routes []netip.Prefix) error { h.routes = routes; return nil }
func (h *host) Captures(address netip.Addr) bool      { return holds(h.routes, address) }

func TestARouteIsWithheldWhileALinkMayNeedItsAddress(t *testing.T) {
	network, inside, outside := netip.MustParsePrefix("10.2.0.0/16"), netip.MustParseAddr("10.2.0.1"), netip.MustParseAddr("192.0.2.1")
	remote := []netip.Prefix{network}
	type step struct {
		reload bool
		Wanted
		routed bool
	}
	at := func(address netip.Addr) Underlay {
		return Underlay{Links: map[ibfproto.GatewayID]netip.Addr{7: address}}
	}
	var (
		linked  = step{Wanted: Wanted{Remote: remote, Underlay: at(inside)}}
		gone    = step{}
		unheard = Wanted{Remote: remote}
		dialled = Wanted{Remote: remote, Underlay: Underlay{Dialled: []netip.Addr{inside}}}
		calling = Wanted{Remote: remote, Underlay: Underlay{Callers: []netip.Addr{inside}}}
	)
	for name, steps := range map[string][]step{
		"the peer restarts":                {linked, gone, {Wanted: unheard}},
		"we reload while it is away":       {linked, gone, {reload: true}, {Wanted: unheard}},
		"we reload after the link's end":   {linked, {Wanted: unheard}, {true, unheard, true}},
		"it links from elsewhere":          {linked, {false, Wanted{Remote: remote, Underlay: at(outside)}, true}},
		"we dial before the route":         {{Wanted: dialled}, {Wanted: dialled}, {reload: true, Wanted: dialled}, {false, unheard, true}},
		"we are told to dial into a route": {{false, unheard, true}, {true, dialled, true}},
		"it calls into a route":            {{false, unheard, true}, {Wanted: calling}, {false, unheard, true}},
	} {
		log, device := logrus.New(), new(host)
		log.SetOutput(io.Discard)
		table := New(device, problems.NewBoard(log))
		for i, step := range steps {
			if step.reload {
				table.Retry()
			}
			if table.Sync(step.Wanted); slices.Contains(device.routes, network) != step.routed {
				t.Errorf("%s: after step %d, the routes are %v", name, i, device.routes)
			}
		}
	}
}
