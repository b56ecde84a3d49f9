package gateway

import (
	"cmp"
	"encoding/hex"
	"net/netip"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/link"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/netstack"
)

// Status describes the gateway as it is now.
func (g *Gateway) Status() Status {
	defer g.overlay.CatchUp() // so that whoever acts on what it shows finds that in force
	s, topology, links, flows := g.settings.Load(), g.overlay.Topology(), g.overlay.Links.Links(), g.overlay.Plugin.Flows()
	status := Status{
		Certificate: describeCertificate(s.verified), Software: describeSoftware(topology.Self.Terms.Version, topology.Self.Terms.Can),
		Mode: s.Mode, Listen: g.Addr(), Started: g.started,
		Ready: ready(links), KeyGeneration: topology.Self.Terms.Generation,
		Links: describeAll(links, describeLink), Gateways: describeGateways(topology),
		LostLinks: describeAll(g.overlay.Links.Lost(), func(l link.Lost) LostLink { return LostLink(l) }),
		Flows:     describeAll(flows[:min(len(flows), MaxListed)], func(flow netstack.FlowInfo) FlowStatus { return g.describeFlow(flow, topology) }),
		FlowCount: len(flows), Drops: g.drops.All(), Problems: []Problem{},
		Revocations: describeAll(g.overlay.Lists(), func(list *pki.Revocation) RevocationStatus {
			return RevocationStatus{Issuer: list.Issuer, Number: list.Number.String(), Issued: list.Issued, Revoked: len(list.Entries)}
		}),
	}
	g.describeMembers(&status, topology)
	g.describeSite(&status, topology)
	for _, p := range g.problems.Current() {
		status.Problems = append(status.Problems, Problem{Kind: string(p.Kind), Subject: p.Subject, Message: p.Message, Since: p.Since})
	}
	return status
}

func ready(links []link.Info) bool {
	return len(links) == 0 || slices.ContainsFunc(links, func(l link.Info) bool { return l.State == link.Up })
}

// describeAll and listOf never return nil, so that JSON shows an empty list and not null.
func describeAll[From, To any](items []From, describe func(From) To) []To {
	described := make([]To, len(items))
	for i, item := range items {
		described[i] = describe(item)
	}
	return described
}

func listOf[T any](items []T) []T { return append([]T{}, items...) }

func describeCertificate(c *pki.Verified) Certificate {
	return Certificate{
		Name: c.Name, ID: c.ID.String(), Addresses: listOf(c.Addresses), Networks: listOf(c.Networks), Grants: listOf(c.Grants),
		Fingerprint: pki.FingerprintOf(c.Certificate).String(), KeyFingerprint: pki.KeyFingerprintOf(c.Certificate).String(), Expires: c.Expires,
	}
}

func describeSoftware(version string, can capability.List) Software {
	return Software{Version: version, Capabilities: describeAll(can, func(name capability.Name) string { return string(name) })}
}

func describeLink(l link.Info) LinkStatus {
	status := LinkStatus{
		Name: l.Name, Address: l.Target, Version: l.Version,
		State: string(l.State), Since: l.Since, Cost: int(l.Cost), Sessions: l.Sessions, Renewing: l.Renewing,
		Carrier: l.Carrier, Damped: l.Damped,
		RoundTripMS: float64(l.RoundTrip) / float64(time.Millisecond), PathMTU: l.PathMTU, ClockSkewMS: l.ClockSkew.Milliseconds(),
		KeyUpdates: l.KeyUpdates, SentPackets: l.Sent.Packets, SentBytes: l.Sent.Bytes, ReceivedPackets: l.Received.Packets, ReceivedBytes: l.Received.Bytes,
		RepairMS: l.Repair.Milliseconds(), Rate: l.Rate, Resends: l.Resent, QueueDelayMS: float64(l.QueueDelay) / float64(time.Millisecond), QueueDrops: l.QueueDrops,
		SentLoss: l.Outward.BeforeRepair, SentLossAfterRepair: l.Outward.AfterRepair, ReceivedLoss: l.Inward.BeforeRepair, ReceivedLossAfterRepair: l.Inward.AfterRepair,
	}
	if l.Address.IsValid() {
		status.Address = l.Address.String()
	}
	if l.Err != nil {
		status.Error = l.Err.Error()
	}
	return status
}

func describeGateways(topology *routing.Topology) []NodeStatus {
	gateways := make([]NodeStatus, len(topology.Gateways))
	for vertex, gateway := range topology.Gateways {
		route := topology.RouteTo(vertex)
		status := NodeStatus{
			Certificate: describeCertificate(gateway.Identity), Software: describeSoftware(gateway.Terms.Version, gateway.Terms.Can),
			Cost: route.Cost, Hops: route.Hops, Transit: !gateway.Terms.Policy.NoTransit, Neighbours: map[string]int{},
		}
		if route.Via != 0 {
			status.Via = topology.Name(route.Via)
		}
		for _, edge := range topology.Edges(vertex) {
			status.Neighbours[topology.Gateways[edge.To].Identity.Name] = int(edge.Cost)
		}
		gateways[vertex] = status
	}
	slices.SortFunc(gateways, func(a, b NodeStatus) int { return cmp.Compare(a.Name, b.Name) })
	return gateways
}

func identifyFlow(flow ibfproto.Flow) FlowID {
	return FlowID{netip.AddrPortFrom(flow.Source, flow.SourcePort), netip.AddrPortFrom(flow.Destination, flow.DestinationPort), flow.Protocol}
}

func (g *Gateway) describeFlow(flow netstack.FlowInfo, topology *routing.Topology) FlowStatus {
	status := FlowStatus{
		FlowID: identifyFlow(flow.Flow), Sealed: g.overlay.Seals(flow.Flow.Destination), Packets: flow.Packets, Bytes: flow.Bytes, LastUsed: flow.LastUsed, Tree: listOf(describeTree(flow.Tree, topology)),
		Shims: describeAll(flow.Parts, func(part ibfproto.Part) ShimStatus {
			return ShimStatus{Bytes: len(part.Shim), Route: describeFilter(part.Shim.Route()), Credential: describeFilter(part.Shim.Credential())}
		}),
	}
	if flow.Err != nil {
		status.Error = flow.Err.Error()
	}
	if p := flow.Protection; p != nil {
		status.SecondTree, status.PlainTree = describeTree(p.Second, topology), describeTree(p.Plain, topology)
	}
	return status
}

func describeTree(tree *ibfproto.Tree, topology *routing.Topology) (branches []Branch) {
	if tree == nil {
		return nil
	}
	branches = describeAll(tree.Nodes, func(node ibfproto.Node) Branch {
		return Branch{From: topology.Name(node.Parent), To: topology.Name(node.ID), Deliver: node.Deliver}
	})
	slices.SortFunc(branches, func(a, b Branch) int { return cmp.Compare(a.To, b.To) })
	return branches
}

func describeFilter(section ibfproto.Section) FilterStatus {
	return FilterStatus{Bits: 8 * len(section.Bits), K: section.K, Candidate: section.Candidate, Fill: section.Filter().Fill(), Hex: hex.EncodeToString(section.Bits)}
}
