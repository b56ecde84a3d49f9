package site

import (
	"net/netip"

	"github.com/ibfgw/ibfgw/gateway/internal/policy"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/reserved"
)

// Scope says what may pass between the site and the overlay. It is immutable.
type Scope struct {
	Self    ibfproto.GatewayID
	Groups  []netip.Prefix
	Sources []netip.Prefix // from our certificate
	Policy  policy.Policy
	// Broadcast holds the UDP ports whose broadcasts cross.
	Broadcast []uint16
	// Masquerade holds the groups that go onto LANs from our own address there.
	Masquerade []netip.Prefix
}

// Carries reports whether a group is configured, and is one that may leave its link.
func (s *Scope) Carries(group netip.Addr) bool {
	return holds(s.Groups, group) && !reserved.NeverCarried(netip.PrefixFrom(group, group.BitLen()))
}

func holds(prefixes []netip.Prefix, address netip.Addr) bool {
	for _, prefix := range prefixes {
		if prefix.Contains(address) {
			return true
		}
	}
	return false
}
