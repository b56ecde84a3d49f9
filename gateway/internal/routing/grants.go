package routing

import (
	"net/netip"
	"slices"
	"sync"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// claims finds the addresses that certificates own. It is built at first use, since few overlays have grants.
type claims struct {
	once     sync.Once
	prefixes map[netip.Prefix]bool
	lengths  []int
}

// claimed includes the gateways that are out of reach for now, and the subnets from which later ones will get addresses.
func (t *Topology) claimed(address netip.Addr) bool {
	c := &t.claims
	c.once.Do(func() {
		c.prefixes = map[netip.Prefix]bool{}
		for _, gateway := range t.all {
			for _, prefix := range slices.Concat(gateway.Identity.Addresses, gateway.Identity.Networks) {
				if domain := gateway.Identity.Domain; domain != nil && !domain.Holds(prefix.Masked()) {
					prefix = netip.PrefixFrom(prefix.Addr(), prefix.Addr().BitLen()) // or a wide subnet would void others' grants
				}
				if c.prefixes[prefix.Masked()] = true; !slices.Contains(c.lengths, prefix.Bits()) {
					c.lengths = append(c.lengths, prefix.Bits())
				}
			}
		}
	})
	for _, length := range c.lengths {
		if prefix, err := address.Prefix(length); err == nil && c.prefixes[prefix] {
			return true
		}
	}
	return false
}

func (t *Topology) granted(gateway *linkstate.Gateway, source netip.Addr) bool {
	plain := source.IsGlobalUnicast() && !source.Is4In6() || source.Is4() && source.IsLinkLocalUnicast()
	return plain && holds(gateway.Identity.Grants, source) && !t.claimed(source)
}

// relayer returns ibfproto.Origin.Relays.
func (t *Topology) relayer(gateway *linkstate.Gateway) func(netip.Addr) bool {
	if len(gateway.Identity.Grants) == 0 {
		return nil
	}
	return func(source netip.Addr) bool { return t.granted(gateway, source) }
}

// Relays reports whether a grant lets us pass on multicast from the source.
func (t *Topology) Relays(source netip.Addr) bool { return t.granted(t.Self, source) }

// Senders returns the gateways at which multicast from the source may enter the overlay.
func (t *Topology) Senders(source netip.Addr) (senders []*linkstate.Gateway) {
	for _, vertex := range t.owners.of(source) {
		senders = append(senders, t.Gateways[vertex])
	}
	for _, vertex := range t.withGrants {
		if t.granted(t.Gateways[vertex], source) {
			senders = append(senders, t.Gateways[vertex])
		}
	}
	return senders
}

// EntersElsewhere reports whether multicast from the source may enter the overlay at other gateways, and not at ours.
func (t *Topology) EntersElsewhere(source netip.Addr) bool {
	senders := t.Senders(source)
	return len(senders) > 0 && !slices.Contains(senders, t.Self)
}

// blindToGrant returns the gateways that would take the flow's source for a forged one.
func (t *Topology) blindToGrant(flow ibfproto.Flow) (vertices []int) {
	if !t.Relays(flow.Source) {
		return nil
	}
	for vertex, gateway := range t.Gateways {
		if !gateway.Terms.Can.Has(capability.Grants) {
			vertices = append(vertices, vertex)
		}
	}
	return vertices
}

// DeprivedBy returns the gateways whose release keeps a member from a flow that we relay under a grant.
func (t *Topology) DeprivedBy(flow ibfproto.Flow, members []linkstate.Member) (names []string) {
	blind := t.blindToGrant(flow)
	if len(blind) == 0 {
		return nil
	}
	request := t.requestAvoiding(nil, flow, members)
	upgraded := t.trees.single.remember(request.key(), func() builtTree { return t.build(request, nil) }).Tree
	if upgraded == nil {
		return nil
	}
	served, parents := map[ibfproto.GatewayID]bool{}, map[ibfproto.GatewayID]ibfproto.GatewayID{}
	if actual := t.Tree(flow, members); actual != nil {
		for _, node := range actual.Nodes {
			served[node.ID] = node.Deliver
		}
	}
	for _, node := range upgraded.Nodes {
		parents[node.ID] = node.Parent
	}
	for _, node := range upgraded.Nodes {
		for id := node.ID; node.Deliver && !served[node.ID] && id != t.Self.ID; id = parents[id] {
			if vertex, _ := t.vertexOf(id); contains(blind, vertex) {
				names = append(names, t.Name(id))
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func holds(prefixes []netip.Prefix, address netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(prefix netip.Prefix) bool { return prefix.Contains(address) })
}
