// Package reserved knows what the standards reserve among multicast addresses.
package reserved

import (
	"net/netip"
	"slices"
)

// linkControl holds the groups by which hosts and routers manage their own link.
var linkControl = func() (prefixes []netip.Prefix) {
	for _, text := range []string{
		"224.0.0.0/29", "ff02::/125", "ff05::2/128", // all hosts, all routers, DVMRP, OSPF; HSRP and LDP too
		"224.0.0.9/32", "224.0.0.10/32", "ff02::9/128", "ff02::a/128", // RIP, EIGRP
		"224.0.0.13/32", "ff02::d/128", "224.0.0.18/32", "ff02::12/128", // PIM, VRRP
		"224.0.0.22/32", "ff02::16/128", "224.0.0.106/32", "ff02::6a/128", // IGMPv3 and MLDv2, snoopers
		"224.0.0.102/32", "ff02::66/128", "224.0.0.109/32", "ff02::6d/128", // HSRPv2, MANET routers
		"224.0.0.111/32", "ff02::1:6/128", "ff02::1a/128", // Babel, RPL
		"224.0.1.39/32", "224.0.1.40/32", // PIM's Auto-RP
		"ff02::1:ff00:0/104", // neighbour discovery
	} {
		prefixes = append(prefixes, netip.MustParsePrefix(text))
	}
	return prefixes
}()

// NeverCarried reports whether no group in the prefix may leave its link, whatever is configured.
func NeverCarried(groups netip.Prefix) bool {
	const interfaceLocal = 1
	first := groups.Addr()
	if first.Is6() && groups.Bits() >= 16 && first.As16()[1]&0x0f <= interfaceLocal {
		return true
	}
	return slices.ContainsFunc(linkControl, func(control netip.Prefix) bool {
		return control.Bits() <= groups.Bits() && control.Contains(first)
	})
}

// SourceSpecific reports whether a group lies in 232.0.0.0/8 or ff3x::/32 (RFC 4607).
func SourceSpecific(group netip.Addr) bool {
	if group.Is4() {
		return group.As4()[0] == 232
	}
	b := group.As16()
	return b[0] == 0xff && b[1]>>4 == 3 && b[2] == 0 && b[3] == 0
}
