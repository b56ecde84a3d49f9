package graph

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func drawGraph(t *rapid.T) Graph {
	g := make(Graph, rapid.IntRange(1, 12).Draw(t, "vertices"))
	vertex := rapid.IntRange(0, len(g)-1)
	for range rapid.IntRange(0, 40).Draw(t, "edges") {
		from := vertex.Draw(t, "from")
		g[from] = append(g[from], Edge{To: vertex.Draw(t, "to"), Cost: rapid.Uint32Range(1, 9).Draw(t, "cost")})
	}
	return g
}

func TestShortestPathsMatchBellmanFord(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := drawGraph(t)
		refuses := rapid.IntRange(0, len(g)).Draw(t, "refuses")
		const unreached = math.MaxUint32
		want := slices.Repeat([]uint64{unreached}, len(g))
		want[0] = 0
		for range g {
			for from, edges := range g {
				for _, edge := range edges {
					if from == 0 || from != refuses {
						want[edge.To] = min(want[edge.To], want[from]+uint64(edge.Cost))
					}
				}
			}
		}

		paths := g.ShortestPaths(0, func(vertex int) bool { return vertex != refuses })
		for vertex, cost := range want {
			if paths.Reaches(vertex) != (cost != unreached) || cost != unreached && paths.Cost[vertex] != cost {
				t.Fatalf("vertex %d: reached %v at cost %d, want %d", vertex, paths.Reaches(vertex), paths.Cost[vertex], cost)
			}
			if parent := paths.Parent[vertex]; parent != None && !slices.Contains(g[parent], Edge{vertex, uint32(cost - want[parent])}) {
				t.Fatalf("vertex %d hangs from %d by no edge of the right cost", vertex, parent)
			}
		}
	})
}

func TestSpanHoldsOnlyThePathsToMembers(t *testing.T) {
	g := Graph{{{1, 1}, {4, 1}}, {{2, 1}, {3, 1}}, nil, nil, nil, nil}
	if got, want := g.ShortestPaths(0, nil).Span([]int{3, 2, 5, 0}), []int{1, 2, 3}; !slices.Equal(got, want) {
		t.Fatalf("Span = %v, want %v", got, want)
	}
}
