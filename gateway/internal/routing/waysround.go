package routing

import (
	"slices"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// WaysRound says which gateways can reach each other without us. It heeds refusals of transit,
// but not rules, which differ from flow to flow.
type WaysRound struct {
	// None is true if we lie on no cycle, and All if nothing has to pass through us.
	None, All bool

	// A region is a connected set of gateways that relay, or a link between two that do not.
	// Each gateway has the regions that it lies in or touches.
	regions map[ibfproto.GatewayID][]int
}

// Join reports whether one gateway has a way to the other that avoids us.
func (w *WaysRound) Join(a, b ibfproto.GatewayID) bool {
	theirs := w.regions[b]
	for _, region := range w.regions[a] {
		if slices.Contains(theirs, region) {
			return true
		}
	}
	return false
}

// WaysRound looks at the overlay as it would be without us.
func (t *Topology) WaysRound() *WaysRound {
	regions := t.regions(t.relays)
	w := &WaysRound{regions: make(map[ibfproto.GatewayID][]int, len(regions))}
	for vertex, touched := range regions {
		w.regions[t.Gateways[vertex].ID] = touched
	}
	w.All = t.mostNeighboursIn(regions) == len(t.graph[t.paths.Root])
	w.None = t.mostNeighboursIn(t.regions(func(int) bool { return true })) < 2
	return w
}

// regions returns those of each vertex.
func (t *Topology) regions(relays func(vertex int) bool) [][]int {
	regions, count := make([][]int, len(t.graph)), 0
	for start := range t.graph {
		switch {
		case start == t.paths.Root:
		case !relays(start):
			for _, edge := range t.graph[start] {
				if start < edge.To && edge.To != t.paths.Root && !relays(edge.To) {
					count++
					regions[start], regions[edge.To] = append(regions[start], count), append(regions[edge.To], count)
				}
			}
		case regions[start] == nil:
			count++
			regions[start] = []int{count}
			for frontier := []int{start}; len(frontier) > 0; frontier = frontier[1:] {
				for _, edge := range t.graph[frontier[0]] {
					if edge.To == t.paths.Root || slices.Contains(regions[edge.To], count) {
						continue
					}
					if regions[edge.To] = append(regions[edge.To], count); relays(edge.To) {
						frontier = append(frontier, edge.To)
					}
				}
			}
		}
	}
	return regions
}

func (t *Topology) mostNeighboursIn(regions [][]int) (most int) {
	neighbours := map[int]int{}
	for _, edge := range t.graph[t.paths.Root] {
		for _, region := range regions[edge.To] {
			neighbours[region]++
			most = max(most, neighbours[region])
		}
	}
	return most
}
