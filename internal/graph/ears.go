package graph

import (
	"cmp"
	"slices"
)

// ordering ranks the vertices so that each can be reached from its gate both by rising and by
// falling ranks. A rising and a falling path to one vertex then meet only at gates, which no path
// can avoid. This is what the GADAG of RFC 7811 provides.
//
// It is built from ears: two branches of the shortest-path tree, joined by one more link. The
// cheapest ear goes first, which keeps both paths short.
type ordering struct {
	paths  Tree
	placed []int // by rank
	places []place
}

type place struct {
	rank  int  // None until the vertex is placed
	gate  int  // the nearest vertex that every path to this one crosses
	depth int  // how many gates lie above it
	side  side // the trees that may use the link from its parent in paths
	// isGate is set once all that still hangs from the vertex is known to have no other way in.
	isGate bool
}

// side is a set of the two trees.
type side uint8

const (
	rising side = 1 << iota
	falling
	bothSides = rising | falling
)

// chord is a link beside the shortest-path tree.
type chord struct {
	link
	cost uint64 // of the ring through the root that it closes
}

// newOrdering places the vertices that the paths reach, and that relay.
func newOrdering(g Graph, paths Tree, relays func(vertex int) bool) *ordering {
	o := &ordering{paths: paths, placed: []int{paths.Root}, places: slices.Repeat([]place{{rank: None}}, len(g))}
	o.places[paths.Root] = place{gate: None, isGate: true}
	for chords := g.chords(paths, relays); ; {
		before := len(o.placed)
		if chords = slices.DeleteFunc(chords, o.addEar); len(o.placed) == before && !o.openGates() && !o.addBridges(relays) {
			return o
		}
	}
}

func (g Graph) chords(paths Tree, relays func(vertex int) bool) (chords []chord) {
	for a, edges := range g {
		for _, edge := range edges {
			if b := edge.To; a < b && paths.Reaches(a) && relays(a) && relays(b) && paths.Parent[a] != b && paths.Parent[b] != a {
				chords = append(chords, chord{link{a, b}, paths.Cost[a] + paths.Cost[b] + uint64(edge.Cost)})
			}
		}
	}
	slices.SortStableFunc(chords, func(a, b chord) int { return cmp.Compare(a.cost, b.cost) })
	return chords
}

func (o *ordering) has(vertex int) bool { return o.places[vertex].rank != None }

// branch returns the nearest placed vertex toward the root, and the way down from there.
func (o *ordering) branch(vertex int) (anchor int, way []int) {
	for ; !o.has(vertex); vertex = o.paths.Parent[vertex] {
		way = append(way, vertex)
	}
	slices.Reverse(way)
	return vertex, way
}

// addEar places the vertices of the chord's ear if it has one yet, and reports whether the chord is spent.
func (o *ordering) addEar(c chord) bool {
	low, up := o.branch(c.link[0])
	high, down := o.branch(c.link[1])
	switch {
	case len(up)+len(down) == 0:
		return true
	case low == high && (!o.places[low].isGate || len(up) > 0 && len(down) > 0 && up[0] == down[0]):
		return false
	}
	gate := o.commonGate(low, high)
	if o.belongsAbove(low, high, gate) {
		low, up, high, down = high, down, low, up
	}
	o.settle(up, gate, rising)
	o.settle(down, gate, falling)
	slices.Reverse(down)
	rank := len(o.placed)
	if low != gate {
		rank = o.places[low].rank + 1
	} else if high != gate {
		rank = o.places[high].rank
	}
	o.insert(rank, append(up, down...))
	return true
}

// belongsAbove orders an ear's ends. The gate can be either, so the other end keeps its shortest path.
func (o *ordering) belongsAbove(a, b, gate int) bool {
	switch {
	case a == b:
		return false
	case a == gate:
		return o.places[b].side == rising
	case b == gate:
		return o.places[a].side != rising
	}
	return o.places[a].rank > o.places[b].rank
}

// commonGate returns the last vertex that every path to a and to b crosses. It may be one of them.
func (o *ordering) commonGate(a, b int) int {
	for a != b {
		if o.places[a].depth < o.places[b].depth {
			a, b = b, a
		}
		a = o.places[a].gate
	}
	return a
}

func (o *ordering) settle(vertices []int, gate int, s side) {
	for _, vertex := range vertices {
		o.places[vertex] = place{gate: gate, depth: o.places[gate].depth + 1, side: s}
	}
}

func (o *ordering) insert(rank int, vertices []int) {
	for o.placed = slices.Insert(o.placed, rank, vertices...); rank < len(o.placed); rank++ {
		o.places[o.placed[rank]].rank = rank
	}
}

// openGates is for when no ear joins two placed vertices. It lets ears begin and end at one.
func (o *ordering) openGates() (opened bool) {
	for _, vertex := range o.placed {
		opened = opened || !o.places[vertex].isGate
		o.places[vertex].isGate = true
	}
	return opened
}

// addBridges is for when there is no ear at all, so that each link out of the placed vertices is the only way.
func (o *ordering) addBridges(relays func(vertex int) bool) bool {
	var beyond []int
	for vertex, parent := range o.paths.Parent {
		if parent != None && o.has(parent) && !o.has(vertex) && relays(vertex) {
			beyond = append(beyond, vertex)
		}
	}
	for _, vertex := range beyond {
		o.settle([]int{vertex}, o.paths.Parent[vertex], bothSides)
	}
	o.insert(len(o.placed), beyond)
	return len(beyond) > 0
}

// sideOf returns the trees that may go from one placed vertex to another.
func (o *ordering) sideOf(from, to int) side {
	a, b := o.places[from], o.places[to]
	switch {
	case b.gate == from && o.paths.Parent[to] == from:
		return b.side
	case b.gate == from:
		return bothSides &^ b.side
	case a.gate != b.gate:
		return 0
	case a.rank < b.rank:
		return rising
	}
	return falling
}
