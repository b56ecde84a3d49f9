package sim

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/ibfgw/ibfgw/internal/graph"
)

// Line returns a chain of gateways.
func Line(size int) graph.Graph {
	g := make(graph.Graph, size)
	for vertex := 1; vertex < size; vertex++ {
		link(g, vertex-1, vertex)
	}
	return g
}

// Backbone returns a connected network like a carrier's, of 2.7 links a gateway: each lies at
// random in a square and links to the nearest earlier one, and every third to the next nearest too.
func Backbone(rng *rand.Rand, size int) graph.Graph {
	g := make(graph.Graph, size)
	x, y, earlier := make([]float64, size), make([]float64, size), []int{}
	for vertex := range size {
		x[vertex], y[vertex] = rng.Float64(), rng.Float64()
		distance := func(other int) float64 { return math.Hypot(x[other]-x[vertex], y[other]-y[vertex]) }
		slices.SortFunc(earlier, func(a, b int) int { return cmp.Compare(distance(a), distance(b)) })
		links := 1
		if vertex%3 == 0 {
			links = 2
		}
		for _, other := range earlier[:min(links, vertex)] {
			link(g, other, vertex)
		}
		earlier = append(earlier, vertex)
	}
	return g
}

func link(g graph.Graph, a, b int) {
	g[a], g[b] = append(g[a], graph.Edge{To: b, Cost: 1}), append(g[b], graph.Edge{To: a, Cost: 1})
}
