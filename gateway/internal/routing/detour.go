package routing

import (
	"math"
	"slices"

	"github.com/ibfgw/ibfgw/gateway/internal/policy"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/graph"
)

// Detour returns the tree of the cheapest way to a neighbour that avoids our link with it, or nil.
// Nobody on the way can see what it carries, so it avoids every gateway that might have refused that.
// It also avoids the links that are going away, which may be on detours themselves.
func (t *Topology) Detour(neighbour ibfproto.GatewayID) *ibfproto.Tree {
	far, known := t.vertexOf(neighbour)
	if !known {
		return nil
	}
	root, without := t.paths.Root, make(graph.Graph, len(t.graph))
	for vertex, edges := range t.graph {
		without[vertex] = slices.DeleteFunc(slices.Clone(edges), func(e graph.Edge) bool {
			return e.Cost == math.MaxUint16 || vertex == root && e.To == far
		})
	}
	paths := without.ShortestPaths(root, func(vertex int) bool {
		return t.relays(vertex) && !slices.ContainsFunc(t.Gateways[vertex].Terms.Policy.Rules, func(r policy.Rule) bool { return r.Deny })
	})
	if !paths.Reaches(far) {
		return nil
	}
	return t.treeAlong(paths, []int{far})
}
