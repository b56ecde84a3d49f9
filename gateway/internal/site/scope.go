package site

import (
	"net/netip"
	"slices"

	"github.com/ibfgw/ibfgw/gateway/internal/policy"
	"github.com/ibfgw/ibfgw/gateway/internal/site/membership"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// Scope says what may pass between the site and the overlay. It is immutable.
type Scope struct {
	Self    ibfproto.GatewayID
	Groups  []netip.Prefix
	Sources []netip.Prefix // from our certificate
	Policy  policy.Policy
}

// Carries reports whether a group is configured, and is one that may leave its link.
func (s *Scope) Carries(group netip.Addr) bool {
	return holds(s.Groups, group) && !NeverCarried(netip.PrefixFrom(group, group.BitLen()))
}

func (s *Scope) maySend(flow *ibfproto.Flow) bool {
	return (&ibfproto.Origin{Sources: s.Sources}).MaySend(*flow)
}

func holds(prefixes []netip.Prefix, address netip.Addr) bool {
	for _, prefix := range prefixes {
		if prefix.Contains(address) {
			return true
		}
	}
	return false
}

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

// class is what a packet is to the site.
type class int

const (
	classData       class = iota
	classMembership       // IGMP or MLD, for our routers
	classLinkOnly         // other business of the link that it is on
)

const (
	protocolIGMP   = 2
	protocolUDP    = 17
	protocolICMPv6 = 58
	protocolEIGRP  = 88
	protocolOSPF   = 89
	protocolPIM    = 103
	protocolVRRP   = 112
)

func classify(flow *ibfproto.Flow, packet []byte) class {
	switch flow.Protocol {
	case protocolUDP:
		return classData
	case protocolIGMP:
		if flow.Source.Is4() {
			return classifyMembership(flow)
		}
	case protocolEIGRP, protocolOSPF, protocolPIM, protocolVRRP:
		return classLinkOnly
	case protocolICMPv6:
		if class := classifyICMPv6(flow, packet); class != classData {
			return class
		}
	}
	if flow.Destination.IsLinkLocalMulticast() {
		return classLinkOnly // applications use UDP there, and the rest is the network's own
	}
	return classData
}

func classifyICMPv6(flow *ibfproto.Flow, packet []byte) class {
	const echoReply, firstMLD, lastMLDv1, mldV2Report = 129, 130, 132, 143
	body, ok := membership.ICMPv6(packet)
	switch {
	case flow.Source.Is4(), !ok, body[0] <= echoReply: // errors, pings, and fragments of big ones
		return classData
	case firstMLD <= body[0] && body[0] <= lastMLDv1, body[0] == mldV2Report:
		return classifyMembership(flow)
	}
	return classLinkOnly
}

// classifyMembership leaves out unicast, which the host may have routed to the device from anywhere.
// Its own applications never saw such a query, and would lose their groups for not answering.
func classifyMembership(flow *ibfproto.Flow) class {
	if flow.Destination.IsMulticast() {
		return classMembership
	}
	return classLinkOnly
}

// isMembership reports whether a packet is IGMP or MLD.
func isMembership(packet []byte) bool {
	flow, ok := ibfproto.ParseFlow(packet)
	return ok && classify(&flow, packet) == classMembership
}
