package doctor

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/gateway"
)

// way is how the host reaches an address.
type way struct {
	device string // nowhere, if it does not
	// onward is set if a router or a tunnel takes the packet, so that the address may well be far away.
	onward bool
}

const nowhere = "nowhere"

func wayTo(address netip.Addr) way {
	routes, err := netlink.RouteGet(address.AsSlice())
	if err != nil || len(routes) == 0 {
		return way{device: nowhere}
	}
	link, err := netlink.LinkByIndex(routes[0].LinkIndex)
	if err != nil {
		return way{device: nowhere}
	}
	return way{link.Attrs().Name, routes[0].Gw != nil || routes[0].Via != nil || link.Attrs().Flags&net.FlagBroadcast == 0}
}

// remote returns an address in each of some prefixes of the other gateways, save our own networks.
func (e *examination) remote(prefixes func(gateway.Certificate) []netip.Prefix) (addresses []netip.Addr) {
	for _, other := range e.status.Gateways {
		for _, prefix := range prefixes(other.Certificate) {
			if other.Name != e.ours.Name && !slices.Contains(e.ours.Networks, prefix) {
				addresses = append(addresses, sample(prefix))
			}
		}
	}
	return addresses
}

func addressesOf(c gateway.Certificate) []netip.Prefix { return c.Addresses }
func networksOf(c gateway.Certificate) []netip.Prefix  { return c.Networks }
func grantsOf(c gateway.Certificate) []netip.Prefix    { return c.Grants }

// sample returns the address of a prefix that has one, and else its first host.
func sample(prefix netip.Prefix) netip.Addr {
	if prefix.Bits() == 0 {
		return anywhere(prefix.Addr().Is4())
	}
	if next := prefix.Addr().Next(); prefix == prefix.Masked() && prefix.Contains(next) {
		return next
	}
	return prefix.Addr()
}

// anywhere returns an address that only a default route is likely to cover.
func anywhere(is4 bool) netip.Addr {
	if is4 {
		return netip.MustParseAddr("203.0.113.1")
	}
	return netip.MustParseAddr("3fff::1")
}

func sameFamily(prefixes []netip.Prefix, is4 bool) bool {
	return slices.ContainsFunc(prefixes, func(prefix netip.Prefix) bool { return prefix.Addr().Is4() == is4 })
}

// reversePathMode is for our device, as the kernel combines the settings.
func (e *examination) reversePathMode() int {
	all, _ := sysctl("ipv4/conf/all/rp_filter")
	own, exists := sysctl("ipv4/conf", e.config.Device, "rp_filter")
	if !exists {
		own, _ = sysctl("ipv4/conf/default/rp_filter")
	}
	return max(all, own)
}

// failsReversePath notes a source whose packets on our device the kernel drops.
func (e *examination) failsReversePath(result Result, source netip.Addr) bool {
	const strict = 1
	mode, device := e.reversePathMode(), e.config.Device
	if mode == 0 || !source.Is4() {
		return false
	}
	to := wayTo(source).device
	if to == device || to == "lo" || mode != strict && to != nowhere {
		return false
	}
	e.note(result, fmt.Sprintf("rp_filter is %d and %v is routed to %s, so the kernel drops what that source sends", mode, source, to),
		fmt.Sprintf("sysctl -w net.ipv4.conf.all.rp_filter=0 net/ipv4/conf/%s/rp_filter=0, or route that address to %[1]s", device))
	return true
}

func (e *examination) checkReversePath() string {
	mode, device := e.reversePathMode(), e.config.Device
	if e.status == nil {
		if mode != 0 && !capable(unix.CAP_NET_ADMIN) {
			e.note(Warn, fmt.Sprintf("it is %d, so the kernel drops multicast from any source that is not routed to %s", mode, device),
				"sysctl -w net.ipv4.conf.all.rp_filter=0 net/ipv4/conf/"+device+"/rp_filter=0")
		}
		return "the gateway will set what it needs for " + device
	}
	if accepts, known := sysctl("ipv4/conf", device, "accept_local"); known && accepts == 0 && len(e.config.Publish) > 0 {
		e.note(Warn, "accept_local is off for "+device+", so this host's programs do not hear what the gateway publishes", "sysctl -w net/ipv4/conf/"+device+"/accept_local=1")
	}
	sources := slices.Concat(e.remote(addressesOf), e.remote(networksOf))
	if len(e.config.LAN) > 0 {
		for _, network := range e.ours.Networks {
			sources = append(sources, sample(network).Next()) // the first host is likely to be ourselves
		}
	}
	for _, source := range sources {
		e.failsReversePath(Fail, source)
	}
	for _, source := range e.remote(grantsOf) {
		e.failsReversePath(Warn, source) // nobody here may want those
	}
	if mode == 0 {
		return "it is off for " + device
	}
	return fmt.Sprintf("it is %d, and every source passes it", mode)
}

// routesUnicast is false for a family in which a VPN or the like already joins the sites, and we only add multicast.
func (e *examination) routesUnicast(is4 bool) bool {
	if !sameFamily(e.ours.Networks, is4) {
		return false
	}
	if e.status == nil {
		return true
	}
	routedOutside := func(network netip.Prefix) bool {
		w := wayTo(sample(network))
		return w.onward && w.device != e.config.Device
	}
	// We withhold only the route that holds a link, but a LAN's router that knows one of a site's networks will know the rest.
	oneArmed, beside := slices.Contains(e.config.LAN, wayTo(anywhere(is4)).device), false
	for _, other := range e.status.Gateways {
		networks := slices.DeleteFunc(slices.Clone(other.Networks), func(network netip.Prefix) bool {
			return slices.Contains(e.ours.Networks, network) || !oneArmed && network.Addr().Is4() != is4
		})
		if beside = beside || len(networks) > 0; len(networks) > 0 && !slices.ContainsFunc(networks, routedOutside) {
			return true
		}
	}
	return !beside
}

func (e *examination) checkForwarding() string {
	needed := false
	for _, family := range []struct {
		is4  bool
		name string
	}{{true, "ipv4/ip_forward"}, {false, "ipv6/conf/all/forwarding"}} {
		if !e.routesUnicast(family.is4) {
			continue
		}
		needed = true
		if value, _ := sysctl(family.name); value == 0 {
			e.note(Warn, "it is off, so unicast replies cannot reach or leave our networks", "sysctl -w net."+strings.ReplaceAll(family.name, "/", ".")+"=1")
		}
	}
	switch {
	case needed:
		return "it is on"
	case len(e.ours.Networks) > 0:
		return "unicast between the sites has a way of its own"
	case len(e.config.LAN) > 0:
		e.note(Warn, "the certificate names no network, so hosts on the LAN can receive but not send", "issue it again with --network")
	}
	return "no networks lie behind this gateway"
}

func (e *examination) checkRoutes() string {
	needed := e.remote(addressesOf)
	for _, groups := range e.config.Groups {
		needed = append(needed, sample(groups))
	}
	for _, group := range e.status.Groups { // a narrower route may take just one away
		if holds(e.config.Groups, group.Group) && !slices.Contains(needed, group.Group) {
			needed = append(needed, group.Group)
		}
	}
	for _, address := range needed {
		e.checkRoute(address)
	}
	fine := "the groups and the other gateways are routed to " + e.config.Device
	for _, address := range e.remote(networksOf) {
		if w := wayTo(address); w.device == e.config.Device || !w.onward || e.hasProblem("route") {
			e.checkRoute(address)
		} else {
			fine = fmt.Sprintf("the groups are routed to %s, and unicast to other sites has its own way by %s", e.config.Device, w.device)
		}
	}
	return fine
}

// checkRoute reports whether the address is routed to our device, or is of a family that we lack.
func (e *examination) checkRoute(address netip.Addr) bool {
	device, w := e.config.Device, wayTo(address)
	if w.device == device || !sameFamily(e.ours.Addresses, address.Is4()) {
		return true
	}
	cure := fmt.Sprintf("remove the route that 'ip route get fibmatch %v' shows, and send the gateway SIGHUP", address)
	if !hasOwnRoute(address) {
		cure = fmt.Sprintf("route it to %s; if the gateway has tried to, 'ibfgw status' says why it could not", device)
	} else if !w.onward && !address.IsMulticast() {
		cure = fmt.Sprintf("%s is on a network with the same addresses as that site, so renumber one of the two", w.device)
	}
	e.note(Fail, fmt.Sprintf("%v is routed to %s, and not to %s", address, w.device, device), cure)
	return false
}

// hasOwnRoute is false if no route, or only a default one, leads to the address.
func hasOwnRoute(address netip.Addr) bool {
	routes, err := netlink.RouteGetWithOptions(address.AsSlice(), &netlink.RouteGetOptions{FIBMatch: true})
	if err != nil || len(routes) == 0 || routes[0].Dst == nil {
		return false
	}
	bits, _ := routes[0].Dst.Mask.Size()
	return bits > 0 && routes[0].Table != unix.RT_TABLE_LOCAL // where the kernel puts ff00::/8
}

func holds(prefixes []netip.Prefix, address netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(prefix netip.Prefix) bool { return prefix.Contains(address) })
}
