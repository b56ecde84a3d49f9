package site

import (
	"net/netip"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// masquerade returns the source that a multicast flow is to have behind the port, or the zero address for its own.
func (p *port) masquerade(scope *Scope, flow *ibfproto.Flow) netip.Addr {
	group := flow.Destination
	if p.kind != kindLAN || flow.Protocol != protocolUDP || !holds(scope.Masquerade, group) {
		return netip.Addr{}
	}
	state := p.state.Load()
	if group.Is4() {
		if state.IPv4.IsUnspecified() {
			p.cannotMasquerade(group)
			return netip.Addr{}
		}
		return state.IPv4
	}
	// As a host would choose (RFC 6724): the source's scope fits the group's.
	for _, prefix := range state.Addresses {
		if address := prefix.Addr(); address.Is6() && address.IsGlobalUnicast() && !group.IsLinkLocalMulticast() {
			return address
		}
	}
	return state.LinkLocal
}
