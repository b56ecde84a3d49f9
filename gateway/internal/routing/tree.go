package routing

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/graph"
)

// Tree returns the delivery tree of a flow that starts here, or nil if it reaches nobody.
// For multicast and broadcast, members are those of its group. It is safe for concurrent use.
func (t *Topology) Tree(flow ibfproto.Flow, members []linkstate.Member) *ibfproto.Tree {
	return t.tree(flow, t.request(flow, members))
}

func (t *Topology) tree(flow ibfproto.Flow, request treeRequest) *ibfproto.Tree {
	if len(request.receivers) == 0 {
		return nil
	}
	key := stream{flow.Source, flow.Destination}
	built := t.trees.single.remember(request.key(), func() builtTree {
		former, _ := t.stocks.get(key)
		return t.build(request, former)
	})
	if built.stock != nil {
		t.stocks.put(key, built.stock)
	}
	return built.Tree
}

func (t *Topology) request(flow ibfproto.Flow, members []linkstate.Member) treeRequest {
	return t.requestAvoiding(t.blindToGrant(flow), flow, members)
}

func (t *Topology) requestAvoiding(refusers []int, flow ibfproto.Flow, members []linkstate.Member) treeRequest {
	var receivers []int
	for _, vertex := range t.withRules {
		if !t.Gateways[vertex].Terms.Policy.Allows(t.Self.ID, &flow) {
			refusers = append(refusers, vertex)
		}
	}
	slices.Sort(refusers)
	unicast := !interest.GroupOf(&flow).IsValid()
	if !unicast {
		for _, member := range members {
			if vertex, inUse := t.vertices[member.Run]; inUse && vertex != t.paths.Root && member.Filter.Wants(flow.Source) {
				receivers = append(receivers, vertex)
			}
		}
	} else if receivers = slices.Clone(t.owners.of(flow.Destination)); slices.Contains(receivers, t.paths.Root) {
		return treeRequest{}
	}
	receivers = slices.DeleteFunc(receivers, func(vertex int) bool { return contains(refusers, vertex) })
	slices.Sort(receivers)
	return treeRequest{slices.Compact(receivers), refusers, unicast}
}

// treeRequest is all that a tree depends on. Both lists are sorted vertices.
type treeRequest struct {
	receivers, refusers []int
	nearestOnly         bool // unicast goes to one of a network's gateways
}

func (r treeRequest) key() string {
	key := binary.AppendUvarint(nil, uint64(len(r.receivers)))
	for _, vertex := range slices.Concat(r.receivers, r.refusers) {
		key = binary.AppendUvarint(key, uint64(vertex))
	}
	if r.nearestOnly {
		return "u" + string(key)
	}
	return "m" + string(key)
}

func (t *Topology) relaysBut(refusers []int) func(vertex int) bool {
	return func(vertex int) bool { return t.relays(vertex) && !contains(refusers, vertex) }
}

type builtTree struct {
	*ibfproto.Tree
	stock *stock // nil unless max_fanout has shaped it
}

// build takes the stock of the stream's former tree, or nil.
func (t *Topology) build(request treeRequest, former *stock) builtTree {
	relays := t.relaysBut(request.refusers)
	paths := t.paths
	if len(request.refusers) > 0 {
		paths = t.trees.detoured.remember(treeRequest{refusers: request.refusers}.key(), func() graph.Tree { return t.graph.ShortestPaths(paths.Root, relays) })
	}
	receivers := slices.DeleteFunc(request.receivers, func(vertex int) bool { return !paths.Reaches(vertex) })
	var kept *stock
	switch {
	case len(receivers) == 0:
	case request.nearestOnly:
		receivers = []int{slices.MinFunc(receivers, func(a, b int) int { return cmp.Compare(paths.Cost[a], paths.Cost[b]) })}
	case paths.Excess(receivers, t.maxFanout) > 0:
		paths, kept = t.bounded(paths, receivers, relays, former)
	}
	return builtTree{t.treeAlong(paths, receivers, 1), kept}
}

// treeAlong returns one of so many trees that share each gateway's max_fanout.
func (t *Topology) treeAlong(paths graph.Tree, receivers []int, trees int) *ibfproto.Tree {
	if len(receivers) == 0 {
		return nil
	}
	fanoutOf := func(g *linkstate.Gateway) int {
		return max(int(g.Terms.MaxFanout)/trees, min(int(g.Terms.MaxFanout), 1))
	}
	span := paths.Span(receivers)
	tree := &ibfproto.Tree{Origin: t.Self.ID, Nodes: make([]ibfproto.Node, len(span)), MaxFanout: fanoutOf(t.Self)}
	for i, vertex := range span {
		gateway := t.Gateways[vertex]
		tree.Nodes[i] = ibfproto.Node{
			ID: gateway.ID, Parent: t.Gateways[paths.Parent[vertex]].ID, Deliver: contains(receivers, vertex),
			Key: gateway.Key, Neighbours: t.neighbours[vertex], MaxForgery: gateway.Terms.MaxForgery, MaxFanout: fanoutOf(gateway),
		}
	}
	return tree
}

func (t *Topology) maxFanout(vertex int) int {
	return cmp.Or(int(t.Gateways[vertex].Terms.MaxFanout), math.MaxInt)
}

func contains(sorted []int, vertex int) bool {
	_, found := slices.BinarySearch(sorted, vertex)
	return found
}
