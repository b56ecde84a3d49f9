package tun

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/internal/tuntap"
)

// routeMetric is high, so that a route of the host's own to the same prefix wins.
const routeMetric = 4254

// SetAddresses makes these the addresses that we keep on the device. Others are left alone.
// It also puts back any of our addresses and routes that someone has deleted.
func (d *Device) SetAddresses(addresses []netip.Prefix) error {
	h := d.host
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closing() {
		return os.ErrClosed
	}
	err := reconcile(h.addresses, addresses, h.addAddress, h.deleteAddress)
	// With an address, the kernel drops the others of its subnet; with the last, the IPv4 routes.
	h.reinstall()
	return err
}

// SetRoutes makes these the prefixes, multicast or unicast, that we route to the device.
// It installs all that it can, and returns the first failure.
func (d *Device) SetRoutes(prefixes []netip.Prefix) error {
	h := d.host
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closing() {
		return os.ErrClosed
	}
	return reconcile(h.routes, prefixes, h.addRoute, h.deleteRoute)
}

// Captures reports whether the host would send a packet for the address into this device.
func (d *Device) Captures(address netip.Addr) bool {
	d.host.asking.RLock()
	defer d.host.asking.RUnlock()
	if d.host.closing() {
		return false
	}
	routes, err := d.host.netlink.RouteGet(address.AsSlice())
	return err == nil && len(routes) > 0 && routes[0].LinkIndex == d.host.link.Attrs().Index
}

// reconcile brings a set to what is wanted. add reports whether the item is ours to remove later.
func reconcile(set map[netip.Prefix]bool, wanted []netip.Prefix, add func(netip.Prefix) (bool, error), remove func(netip.Prefix) error) (first error) {
	keep := make(map[netip.Prefix]bool, len(wanted))
	for _, prefix := range wanted {
		keep[prefix] = true
	}
	for prefix, ours := range set {
		if keep[prefix] {
			continue
		}
		if delete(set, prefix); ours {
			first = cmp.Or(first, remove(prefix))
		}
	}
	for _, prefix := range wanted {
		if _, present := set[prefix]; present {
			continue
		}
		ours, err := add(prefix)
		if first = cmp.Or(first, err); err == nil {
			set[prefix] = ours
		}
	}
	return first
}

// adoptAddresses takes over the addresses that an earlier run kept in these subnets, or in any on a held device.
// A stale one would otherwise stay the host's first choice of source.
func (h *host) adoptAddresses(subnets []netip.Prefix) {
	left, _ := h.netlink.AddrList(h.link, netlink.FAMILY_ALL) // a failure leaves them, no worse
	for _, address := range left {
		prefix, err := netip.ParsePrefix(address.IPNet.String())
		if err == nil && (slices.ContainsFunc(subnets, prefix.Overlaps) || h.held() && !prefix.Addr().IsLinkLocalUnicast()) {
			h.addresses[prefix] = true
		}
	}
}

// adoptRoutes takes over the routes that an earlier run left, so that stale ones go.
func (h *host) adoptRoutes() {
	if h.found == nil {
		return
	}
	for _, route := range tuntap.Routes(h.netlink, h.link) {
		if prefix, err := netip.ParsePrefix(route.Dst.String()); err == nil {
			h.routes[prefix] = true
		}
	}
}

// reinstall has nobody to report to. What fails here is tried again by the next SetRoutes.
// The caller holds the lock.
func (h *host) reinstall() {
	for address := range h.addresses {
		_, _ = h.addAddress(address)
	}
	for prefix := range h.routes {
		if _, err := h.addRoute(prefix); err != nil {
			delete(h.routes, prefix)
		}
	}
}

func (h *host) addAddress(prefix netip.Prefix) (ours bool, err error) {
	present, err := h.netlink.AddrList(h.link, netlink.FAMILY_ALL)
	if err == nil && slices.ContainsFunc(present, func(a netlink.Addr) bool { return a.IP.Equal(prefix.Addr().AsSlice()) }) {
		return false, nil
	}
	// The CA keeps addresses unique, and waiting for duplicate detection would lose first packets.
	if err := h.netlink.AddrAdd(h.link, &netlink.Addr{IPNet: ipNet(prefix), Flags: unix.IFA_F_NODAD}); err != nil {
		return false, explain(err, fmt.Sprintf("ip address add %v dev %s", prefix, h.name))
	}
	return true, nil
}

func (h *host) deleteAddress(prefix netip.Prefix) error {
	if err := h.netlink.AddrDel(h.link, &netlink.Addr{IPNet: ipNet(prefix)}); err != nil && !errors.Is(err, unix.EADDRNOTAVAIL) {
		return explain(err, fmt.Sprintf("ip address del %v dev %s", prefix, h.name))
	}
	return nil
}

func (h *host) route(prefix netip.Prefix) (route *netlink.Route, arguments string) {
	route = &netlink.Route{
		LinkIndex: h.link.Attrs().Index, Dst: ipNet(prefix), Scope: netlink.SCOPE_LINK,
		Table: unix.RT_TABLE_MAIN, Priority: routeMetric, Protocol: tuntap.RouteProtocol,
	}
	arguments = fmt.Sprintf("%v dev %s", prefix, h.name)
	if prefix.Addr().Is6() && prefix.Addr().IsMulticast() {
		// Every interface has ff00::/8 in the local table, which is searched before the main one.
		route.Table, arguments = unix.RT_TABLE_LOCAL, arguments+" table local"
	}
	return route, arguments
}

func (h *host) addRoute(prefix netip.Prefix) (ours bool, err error) {
	route, arguments := h.route(prefix)
	switch err := h.netlink.RouteAppend(route); {
	case err == nil, errors.Is(err, unix.EEXIST):
		return true, nil
	case errors.Is(err, unix.EPERM) && h.hasRoute(route):
		return false, nil
	case (errors.Is(err, unix.EACCES) || errors.Is(err, unix.EOPNOTSUPP)) && !h.hasIPv6():
		return false, nil // the host has IPv6 turned off, and we have no use for it either
	default:
		return false, explain(err, "ip route add "+arguments)
	}
}

func (h *host) hasRoute(route *netlink.Route) bool {
	found, err := h.netlink.RouteListFiltered(netlink.FAMILY_ALL, route, netlink.RT_FILTER_DST|netlink.RT_FILTER_OIF|netlink.RT_FILTER_TABLE)
	return err == nil && len(found) > 0
}

func (h *host) hasIPv6() bool {
	for address := range h.addresses {
		if address.Addr().Is6() {
			return true
		}
	}
	return false
}

func (h *host) deleteRoute(prefix netip.Prefix) error {
	route, arguments := h.route(prefix)
	if err := h.netlink.RouteDel(route); err != nil && !errors.Is(err, unix.ESRCH) {
		return explain(err, "ip route del "+arguments)
	}
	return nil
}

func ipNet(prefix netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
}
