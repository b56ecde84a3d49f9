package interest

import (
	"encoding/binary"
	"net/netip"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// The destinations that IPv4 broadcasts have on the overlay. No site's own subnet would mean anything at another.
var (
	LimitedBroadcast = netip.MustParseAddr("255.255.255.255")
	SubnetBroadcast  = netip.MustParseAddr("255.255.255.254")
)

// isBroadcast reports whether a destination on the overlay is one of those.
func isBroadcast(destination netip.Addr) bool {
	return destination == LimitedBroadcast || destination == SubnetBroadcast
}

// broadcastGroups are interface-local, so no host can join one through any release.
var broadcastGroups = netip.MustParsePrefix("ff01::1bf0:0/112")

// BroadcastGroup returns the group by which a site asks for the broadcasts to a UDP port.
// Fragments show no port, and so go to the members of that of port 0.
func BroadcastGroup(port uint16) netip.Addr {
	group := broadcastGroups.Addr().As16()
	binary.BigEndian.PutUint16(group[14:], port)
	return netip.AddrFrom16(group)
}

// BroadcastPort is the inverse of BroadcastGroup.
func BroadcastPort(group netip.Addr) (port uint16, is bool) {
	bytes := group.As16()
	return binary.BigEndian.Uint16(bytes[14:]), broadcastGroups.Contains(group)
}

// GroupOf returns the group whose members get a flow on the overlay. For unicast it is not valid.
func GroupOf(flow *ibfproto.Flow) netip.Addr {
	switch {
	case flow.Destination.IsMulticast():
		return flow.Destination
	case isBroadcast(flow.Destination):
		return BroadcastGroup(flow.DestinationPort)
	}
	return netip.Addr{}
}
