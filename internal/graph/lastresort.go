package graph

import (
	"cmp"
	"math"
	"slices"
)

// LastResort is the cost of a link that is going away, so that origins move while it still carries. Either end may say so.
const LastResort = math.MaxUint16

// Dependable returns the graph without its links of last resort, but for the fewest with which
// the root still reaches every vertex that it did.
func (g Graph) Dependable(root int, relays func(vertex int) bool) Graph {
	doubtful := map[link]bool{}
	for from, edges := range g {
		for _, edge := range edges {
			if edge.Cost >= LastResort {
				doubtful[linkOf(from, edge.To)] = true
			}
		}
	}
	if len(doubtful) == 0 {
		return g
	}
	passes := func(vertex int) bool { return vertex == root || relays(vertex) }
	without := g.without(doubtful)
	for paths := without.ShortestPaths(root, relays); ; without.extend(paths, passes) {
		// Vertices that relay go first, since they may bring a sound link to one that does not.
		way := cmp.Or(g.cheapestWayOut(paths, passes, passes), g.cheapestWayOut(paths, passes, func(int) bool { return true }))
		if way == nil {
			return g.without(doubtful)
		}
		paths.settle(way)
		delete(doubtful, linkOf(way.parent, way.vertex))
	}
}

// link is both directions between two vertices.
type link [2]int

func linkOf(a, b int) link { return link{min(a, b), max(a, b)} }

func (g Graph) without(links map[link]bool) Graph {
	rest := make(Graph, len(g))
	for from, edges := range g {
		rest[from] = slices.DeleteFunc(slices.Clone(edges), func(edge Edge) bool { return links[linkOf(from, edge.To)] })
	}
	return rest
}

// cheapestWayOut returns the best step to a wanted vertex that the paths do not reach, or nil.
func (g Graph) cheapestWayOut(paths Tree, relays, wanted func(vertex int) bool) (best *step) {
	for from, edges := range g {
		if !paths.Reaches(from) || !relays(from) {
			continue
		}
		for _, edge := range edges {
			if onward := paths.along(from, edge); !paths.Reaches(edge.To) && wanted(edge.To) && (best == nil || onward.before(best)) {
				best = new(onward)
			}
		}
	}
	return best
}
