package routing

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/graph"
)

// Tree returns the delivery tree of a flow that starts here, or nil if it reaches nobody.
// For a multicast flow, members are those of its group. It is safe for concurrent use.
func (t *Topology) Tree(flow ibfproto.Flow, members []linkstate.Member) *ibfproto.Tree {
	var refusers, receivers []int
	for _, vertex := range t.withRules {
		if !t.Gateways[vertex].Terms.Policy.Allows(t.Self.ID, &flow) {
			refusers = append(refusers, vertex)
		}
	}
	if flow.Destination.IsMulticast() {
		for _, member := range members {
			if vertex, inUse := t.vertices[member.Run]; inUse && vertex != t.paths.Root && member.Filter.Wants(flow.Source) {
				receivers = append(receivers, vertex)
			}
		}
	} else if receivers = slices.Clone(t.owners.of(flow.Destination)); slices.Contains(receivers, t.paths.Root) {
		return nil
	}
	receivers = slices.DeleteFunc(receivers, func(vertex int) bool { return contains(refusers, vertex) })
	if len(receivers) == 0 {
		return nil
	}
	slices.Sort(receivers)
	request := treeRequest{slices.Compact(receivers), refusers, !flow.Destination.IsMulticast()}

	// Many flows share a tree, and a change to one group should not recompute the others'.
	key := request.key()
	tree, known := t.trees.Get(key)
	if !known {
		tree = t.build(request)
		t.trees.Add(key, tree)
	}
	return tree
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

type treeCache = lru.Cache[string, *ibfproto.Tree]

func newTreeCache() *treeCache {
	cache, _ := lru.New[string, *ibfproto.Tree](256) // only a size below 1 fails
	return cache
}

func (t *Topology) build(request treeRequest) *ibfproto.Tree {
	relays := func(vertex int) bool { return t.relays(vertex) && !contains(request.refusers, vertex) }
	paths := t.paths
	if len(request.refusers) > 0 {
		paths = t.graph.ShortestPaths(paths.Root, relays)
	}
	receivers := slices.DeleteFunc(request.receivers, func(vertex int) bool { return !paths.Reaches(vertex) })
	switch {
	case len(receivers) == 0:
		return nil
	case request.nearestOnly:
		receivers = []int{slices.MinFunc(receivers, func(a, b int) int { return cmp.Compare(paths.Cost[a], paths.Cost[b]) })}
	case paths.Exceeds(receivers, t.maxFanout):
		paths = t.graph.BoundedTree(paths.Root, receivers, relays, t.maxFanout)
	}
	return t.treeAlong(paths, receivers)
}

func (t *Topology) treeAlong(paths graph.Tree, receivers []int) *ibfproto.Tree {
	span := paths.Span(receivers)
	tree := &ibfproto.Tree{Origin: t.Self.ID, Nodes: make([]ibfproto.Node, len(span))}
	for i, vertex := range span {
		gateway := t.Gateways[vertex]
		tree.Nodes[i] = ibfproto.Node{
			ID: gateway.ID, Parent: t.Gateways[paths.Parent[vertex]].ID, Deliver: contains(receivers, vertex),
			Key: gateway.Key, Neighbours: t.neighbours[vertex], MaxForgery: gateway.Terms.MaxForgery,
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
