// Package hostroutes routes the groups, and the other gateways' addresses and networks,
// to the device.
package hostroutes

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// Device is what a Table needs of a tun.Device.
type Device interface {
	SetRoutes(prefixes []netip.Prefix) error
	Captures(address netip.Addr) bool
}

// Table keeps a device's routes.
type Table struct {
	device   Device
	problems *problems.Board

	mu sync.Mutex
	// withheld holds the routes that would pull a link into the overlay that it carries,
	// each with that link's address.
	withheld map[netip.Prefix]netip.Addr
	// inside holds each neighbour's last address, if that lay in a remote prefix. It outlasts
	// the link, which could never come back once the route had taken its place.
	inside         map[ibfproto.GatewayID]netip.Addr
	remote, routed []netip.Prefix // as of the last Sync
}

// New returns a table with no routes.
func New(device Device, board *problems.Board) *Table {
	return &Table{device: device, problems: board, withheld: map[netip.Prefix]netip.Addr{}, inside: map[ibfproto.GatewayID]netip.Addr{}}
}

// Wanted is the input of a Sync.
type Wanted struct {
	Groups    []netip.Prefix
	Addresses []netip.Prefix // the device's; their subnets are routed already
	Remote    []netip.Prefix
	Underlay  Underlay
}

// Underlay holds the addresses that must stay outside the overlay.
type Underlay struct {
	Links map[ibfproto.GatewayID]netip.Addr
	// Routed are those of them that we reach from inside our own networks. The sites then have
	// routes to each other already, as by a VPN, and a route that is withheld is not missed.
	Routed []netip.Addr
	// Callers try to link with us.
	Callers []netip.Addr
	// Dialled have not answered us. They keep a route out, but displace none: one that is
	// configured into a route that stands is more likely a mistake, and its dial is refused.
	Dialled []netip.Addr
}

// Sync changes the routes that differ, and reports what it cannot do.
func (t *Table) Sync(wanted Wanted) {
	t.mu.Lock()
	defer t.mu.Unlock()
	remote := slices.DeleteFunc(slices.Clone(wanted.Remote), func(prefix netip.Prefix) bool {
		return slices.ContainsFunc(wanted.Addresses, func(own netip.Prefix) bool {
			return own.Bits() <= prefix.Bits() && own.Contains(prefix.Addr())
		})
	})
	t.remote = remote
	t.remember(wanted.Underlay.Links)
	needed, dialled := slices.Concat(slices.Collect(maps.Values(wanted.Underlay.Links)), slices.Collect(maps.Values(t.inside)), wanted.Underlay.Callers), wanted.Underlay.Dialled
	maps.DeleteFunc(t.withheld, func(prefix netip.Prefix, link netip.Addr) bool {
		return !slices.Contains(remote, prefix) || !slices.Contains(needed, link) && !slices.Contains(dialled, link)
	})
	// Only the kernel knows whether a route would win, so we try it and take it back.
	standing, before := t.routed, len(t.withheld)
	t.install(wanted.Groups, remote)
	t.withholdCaptors(needed, nil)
	if t.withholdCaptors(dialled, standing); len(t.withheld) > before {
		t.install(wanted.Groups, remote)
	}
	for prefix, link := range t.withheld {
		if slices.Contains(wanted.Underlay.Routed, link) {
			t.problems.Clear(problems.Route, prefix.String())
			continue
		}
		t.problems.Report(problems.Route, prefix.String(), fmt.Sprintf(
			"%v is not routed to the overlay, because the link with %v would then run through itself; add a route to that address outside the overlay, or send SIGHUP if the link is gone for good", prefix, link))
	}
}

func (t *Table) remember(links map[ibfproto.GatewayID]netip.Addr) {
	for neighbour, address := range links {
		if t.inside[neighbour] != address {
			delete(t.inside, neighbour)
		}
		if len(t.inside) < control.MaxNeighbours && holds(t.remote, address) {
			t.inside[neighbour] = address
		}
	}
}

func (t *Table) install(groups, remote []netip.Prefix) {
	t.routed = slices.DeleteFunc(slices.Concat(groups, remote), func(prefix netip.Prefix) bool { return t.withheld[prefix].IsValid() })
	if err := t.device.SetRoutes(t.routed); err != nil {
		t.problems.Report(problems.Route, "device", err.Error())
	} else {
		t.problems.Clear(problems.Route, "device")
	}
}

func (t *Table) withholdCaptors(underlay []netip.Addr, spared []netip.Prefix) {
	for _, link := range underlay {
		for _, prefix := range t.remote {
			if prefix.Contains(link) && !t.withheld[prefix].IsValid() && !slices.Contains(spared, prefix) && t.device.Captures(link) {
				t.withheld[prefix] = link
			}
		}
	}
}

// Retry lets the withheld routes be tried again, as after the operator has changed something.
// It gives up the links that have ended, unless their networks are away too.
func (t *Table) Retry() {
	t.mu.Lock()
	defer t.mu.Unlock()
	clear(t.withheld)
	maps.DeleteFunc(t.inside, func(_ ibfproto.GatewayID, address netip.Addr) bool { return holds(t.remote, address) })
}

func holds(prefixes []netip.Prefix, address netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(prefix netip.Prefix) bool { return prefix.Contains(address) })
}
