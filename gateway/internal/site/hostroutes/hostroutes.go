// Package hostroutes routes the groups, and the other gateways' addresses and networks,
// to the device.
package hostroutes

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/tun"
)

// Table keeps a device's routes.
type Table struct {
	device   *tun.Device
	problems *problems.Board

	mu sync.Mutex
	// withheld holds the routes that would pull a link into the overlay that it carries,
	// each with that link's address.
	withheld map[netip.Prefix]netip.Addr
}

// New returns a table with no routes.
func New(device *tun.Device, board *problems.Board) *Table {
	return &Table{device: device, problems: board, withheld: map[netip.Prefix]netip.Addr{}}
}

// Wanted is the input of a Sync.
type Wanted struct {
	Groups    []netip.Prefix
	Addresses []netip.Prefix // the device's; their subnets are routed already
	Remote    []netip.Prefix
	Underlay  []netip.Addr // of our links, which must stay outside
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
	maps.DeleteFunc(t.withheld, func(prefix netip.Prefix, link netip.Addr) bool {
		return !slices.Contains(remote, prefix) || !slices.Contains(wanted.Underlay, link)
	})
	// Only the kernel knows whether a route would win, so we try it and take it back.
	if t.install(wanted.Groups, remote); t.withholdCaptors(remote, wanted.Underlay) {
		t.install(wanted.Groups, remote)
	}
	for prefix, link := range t.withheld {
		t.problems.Report(problems.Route, prefix.String(), fmt.Sprintf(
			"%v is not routed to the overlay, because the link with %v would then run through itself; add a route to that address outside the overlay", prefix, link))
	}
}

func (t *Table) install(groups, remote []netip.Prefix) {
	routes := slices.DeleteFunc(slices.Concat(groups, remote), func(prefix netip.Prefix) bool { return t.withheld[prefix].IsValid() })
	if err := t.device.SetRoutes(routes); err != nil {
		t.problems.Report(problems.Route, "device", err.Error())
	} else {
		t.problems.Clear(problems.Route, "device")
	}
}

func (t *Table) withholdCaptors(remote []netip.Prefix, underlay []netip.Addr) (found bool) {
	for _, link := range underlay {
		for _, prefix := range remote {
			if prefix.Contains(link) && !t.withheld[prefix].IsValid() && t.device.Captures(link) {
				t.withheld[prefix], found = link, true
			}
		}
	}
	return found
}

// Retry lets the withheld routes be tried again, as after the operator has changed something.
func (t *Table) Retry() {
	t.mu.Lock()
	defer t.mu.Unlock()
	clear(t.withheld)
}
