package routing

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/graph"
)

// Tree returns the delivery tree of a flow that starts here, or nil if it reaches nobody.
// For multicast and broadcast, members are those of its group. It is safe for concurrent use.
func (t *Topology) Tree(flow ibfproto.Flow, members []linkstate.Member) *ibfproto.Tree {
	return t.tree(t.request(flow, members))
}

func (t *Topology) tree(request treeRequest) *ibfproto.Tree {
	if len(request.receivers) == 0 {
		return nil
	}
	return remember(t.trees.single, request.key(), func() *ibfproto.Tree { return t.build(request) })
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

// treeCache is there because many flows share a tree, and a change to one group should not recompute the others'.
type treeCache struct {
	single       *lru.Cache[string, *ibfproto.Tree]
	protections  *lru.Cache[string, *Protection]
	redundancies *lru.Cache[string, redundancy]
}

func newTreeCache() *treeCache {
	return &treeCache{newCache[*ibfproto.Tree](256), newCache[*Protection](256), newCache[redundancy](8)}
}

func newCache[T any](size int) *lru.Cache[string, T] {
	cache, _ := lru.New[string, T](size) // only a size below 1 fails
	return cache
}

func remember[T any](cache *lru.Cache[string, T], key string, compute func() T) T {
	value, known := cache.Get(key)
	if !known {
		value = compute()
		cache.Add(key, value)
	}
	return value
}

func (t *Topology) relaysBut(refusers []int) func(vertex int) bool {
	return func(vertex int) bool { return t.relays(vertex) && !contains(refusers, vertex) }
}

func (t *Topology) build(request treeRequest) *ibfproto.Tree {
	relays := t.relaysBut(request.refusers)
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
	if len(receivers) == 0 {
		return nil
	}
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
