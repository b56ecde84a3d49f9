package routing

import (
	"slices"

	"github.com/ibfgw/ibfgw/gateway/internal/policy"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/graph"
)

// Detours returns the trees of the cheapest way to a neighbour that avoids our link with it, and of the cheapest
// that shares no link with that, if there are such ways. Links often fail together.
// Nobody on the way can see what it carries, so it avoids every gateway that might have refused that.
// It also avoids the links that are going away, which may be on detours themselves.
func (t *Topology) Detours(neighbour ibfproto.GatewayID) (trees []*ibfproto.Tree) {
	far, known := t.vertexOf(neighbour)
	if !known {
		return nil
	}
	relays := func(vertex int) bool {
		return t.relays(vertex) && !slices.ContainsFunc(t.Gateways[vertex].Terms.Policy.Rules, func(r policy.Rule) bool { return r.Deny })
	}
	taken := map[[2]int]bool{{t.paths.Root, far}: true}
	for range 2 {
		without := make(graph.Graph, len(t.graph))
		for vertex, edges := range t.graph {
			without[vertex] = slices.DeleteFunc(slices.Clone(edges), func(e graph.Edge) bool { return e.Cost == graph.LastResort || taken[[2]int{vertex, e.To}] })
		}
		paths := without.ShortestPaths(t.paths.Root, relays)
		if !paths.Reaches(far) {
			break
		}
		for _, vertex := range paths.Span([]int{far}) {
			taken[[2]int{paths.Parent[vertex], vertex}], taken[[2]int{vertex, paths.Parent[vertex]}] = true, true
		}
		trees = append(trees, t.treeAlong(paths, []int{far}, 1))
	}
	return trees
}
