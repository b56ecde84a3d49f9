// Package policy decides which flows a gateway is willing to handle.
package policy

import (
	"net/netip"
	"slices"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// MaxRules bounds the work for each packet, and the size of the announcement.
const MaxRules = 256

// Policy is one gateway's terms. It announces them, so that origins can route round a refusal,
// and enforces them whether they do or not. The zero value allows everything.
type Policy struct {
	NoTransit bool   `cbor:"1,keyasint,omitempty"`
	Rules     []Rule `cbor:"2,keyasint,omitempty"`
}

// Rule matches the flows that fit all of its fields that are set.
type Rule struct {
	Deny        bool               `cbor:"1,keyasint,omitempty"`
	Origin      ibfproto.GatewayID `cbor:"2,keyasint,omitempty"`
	Destination netip.Prefix       `cbor:"3,keyasint,omitzero"`
	Source      netip.Prefix       `cbor:"4,keyasint,omitzero"`
}

// Allows applies the first rule that matches. With none, the flow is allowed.
func (p *Policy) Allows(origin ibfproto.GatewayID, flow *ibfproto.Flow) bool {
	for i := range p.Rules {
		rule := &p.Rules[i]
		if rule.covers(origin, flow.Destination) && (!rule.Source.IsValid() || rule.Source.Contains(flow.Source)) {
			return !rule.Deny
		}
	}
	return true
}

// RefusesGroup reports whether the rules deny an origin's flows to a group, whatever their source.
func (p *Policy) RefusesGroup(origin ibfproto.GatewayID, group netip.Addr) bool {
	for i := range p.Rules {
		if rule := &p.Rules[i]; rule.covers(origin, group) && (!rule.Deny || !rule.Source.IsValid()) {
			return rule.Deny
		}
	}
	return false
}

// RefusesOrigin reports whether the rules deny all of an origin's flows, or all of its multicast.
func (p *Policy) RefusesOrigin(origin ibfproto.GatewayID) bool {
	var ipv4, ipv6 bool
	for _, rule := range p.Rules {
		switch to := rule.Destination; {
		case rule.Origin != 0 && rule.Origin != origin:
		case !rule.Deny:
			return false
		case !rule.Source.IsValid():
			ipv4 = ipv4 || !to.IsValid() || to.Bits() <= 4 && to.Contains(netip.AddrFrom4([4]byte{224}))
			ipv6 = ipv6 || !to.IsValid() || to.Bits() <= 8 && to.Contains(netip.AddrFrom16([16]byte{0xff}))
		}
		if ipv4 && ipv6 {
			return true
		}
	}
	return false
}

func (r *Rule) covers(origin ibfproto.GatewayID, destination netip.Addr) bool {
	return (r.Origin == 0 || r.Origin == origin) && (!r.Destination.IsValid() || r.Destination.Contains(destination))
}

// Equal reports whether two policies are written alike.
func (p *Policy) Equal(other *Policy) bool {
	return p.NoTransit == other.NoTransit && slices.Equal(p.Rules, other.Rules)
}
