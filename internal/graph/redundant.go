package graph

import (
	"cmp"
	"slices"
)

// Redundant yields pairs of trees from one root. In each pair, the two paths to a vertex share
// only the vertices and links that every path to it must cross. It is safe for concurrent use.
type Redundant struct {
	order    *ordering
	halves   [2]Graph // any tree in the one, and any in the other, make such a pair
	shortest Pair
}

// Redundant needs links that go both ways, one between any two vertices. Only the root, and
// vertices for which relays is true, pass traffic on. A link of last resort is never a second path.
func (g Graph) Redundant(root int, relays func(vertex int) bool) *Redundant {
	passes := func(vertex int) bool { return vertex == root || relays(vertex) }
	g = g.Dependable(root, relays)
	r := &Redundant{order: newOrdering(g, g.ShortestPaths(root, relays), passes), halves: [2]Graph{make(Graph, len(g)), make(Graph, len(g))}}
	waysIn := make([][]step, len(g)) // of the vertices that do not relay
	for _, from := range r.order.placed {
		for _, edge := range g[from] {
			if r.order.has(edge.To) {
				r.allow(r.order.sideOf(from, edge.To), from, edge)
			} else {
				waysIn[edge.To] = append(waysIn[edge.To], r.order.paths.along(from, edge))
			}
		}
	}
	for _, ways := range waysIn {
		if len(ways) > 0 {
			r.addLeaf(ways)
		}
	}
	r.shortest = Pair{r.halves[0].ShortestPaths(root, nil), r.halves[1].ShortestPaths(root, nil)}
	return r
}

func (r *Redundant) allow(s side, from int, edge Edge) {
	for i, half := range r.halves {
		if s&(rising<<i) != 0 {
			half[from] = append(half[from], edge)
		}
	}
}

// addLeaf shares out the ways into a vertex that does not relay: those of low rank to the rising
// tree, and the rest to the falling one.
func (r *Redundant) addLeaf(ways []step) {
	o, gate := r.order, ways[0].parent
	for _, way := range ways {
		gate = o.commonGate(gate, way.parent)
	}
	// Beyond the gate, ways are apart only if they leave by different vertices.
	rank := func(way step) int {
		vertex := way.parent
		for vertex != gate && o.places[vertex].gate != gate {
			vertex = o.places[vertex].gate
		}
		return o.places[vertex].rank
	}
	slices.SortStableFunc(ways, func(a, b step) int { return rank(a) - rank(b) })
	cheapest := func(ways []step) uint64 {
		return slices.MinFunc(ways, func(a, b step) int { return cmp.Compare(a.cost, b.cost) }).cost
	}
	split, best := 0, uint64(0)
	for i := 1; i < len(ways); i++ {
		if rank(ways[i-1]) == rank(ways[i]) {
			continue
		}
		// Of equal splits the middle one leaves most room for limits on fan-out.
		if cost := cheapest(ways[:i]) + cheapest(ways[i:]); split == 0 || cost < best || cost == best && 2*i <= len(ways) {
			split, best = i, cost
		}
	}
	for i, way := range ways {
		s := falling
		if split == 0 {
			s = bothSides
		} else if i < split {
			s = rising
		}
		r.allow(s, way.parent, Edge{To: way.vertex, Cost: uint32(way.cost - o.paths.Cost[way.parent])})
	}
}

// Reaches reports whether there is a path to the vertex.
func (r *Redundant) Reaches(vertex int) bool { return r.shortest[0].Reaches(vertex) }

// Shortest returns the pair with the cheapest paths. It spans all that the root reaches.
func (r *Redundant) Shortest() Pair { return r.shortest }

// Bounded returns a pair to the members in which no vertex has more children than its limit, in
// both trees together, if it can find one. Where it cannot, the limit gives way.
func (r *Redundant) Bounded(members []int, limit func(vertex int) int) Pair {
	children := make([]int, len(r.order.places))
	for i, served := range [][]int{members, r.shortest.Twice(members)} {
		for _, vertex := range r.shortest[i].Span(served) {
			children[r.shortest[i].Parent[vertex]]++
		}
	}
	for vertex, count := range children {
		if count > limit(vertex) {
			clear(children)
			first := r.growHalf(0, members, children, func(vertex int) bool { return 2*children[vertex] < limit(vertex) })
			return Pair{first, r.growHalf(1, members, children, func(vertex int) bool { return children[vertex] < limit(vertex) })}
		}
	}
	return r.shortest
}

// growHalf adds the members in the direction of the half's edges, so that each can copy for those after it.
func (r *Redundant) growHalf(half int, members, children []int, hasRoom func(vertex int) bool) Tree {
	g, places := r.halves[half], r.order.places
	members = slices.SortedStableFunc(slices.Values(members), func(a, b int) int {
		if r.order.has(a) && r.order.has(b) {
			return cmp.Or(places[a].depth-places[b].depth, (places[a].rank-places[b].rank)*(1-2*half))
		}
		return places[b].rank - places[a].rank // those that do not relay come last
	})
	into := make(Graph, len(g))
	for from, edges := range g {
		for _, edge := range edges {
			into[edge.To] = append(into[edge.To], Edge{To: from, Cost: edge.Cost})
		}
	}
	tree := newTree(r.order.paths.Root, len(g))
	for _, member := range members {
		// A link straight from the tree spares a search, which in a mesh would be slow.
		var best *step
		for _, back := range into[member] {
			if way := tree.along(back.To, Edge{To: member, Cost: back.Cost}); tree.Reaches(back.To) && hasRoom(back.To) && (best == nil || way.before(best)) {
				best = new(way)
			}
		}
		if best != nil && tree.settle(best) {
			children[best.parent]++
		} else if !g.grow(tree, children, []int{member}, always, hasRoom, 1) {
			g.grow(tree, children, []int{member}, always, always, 1)
		}
	}
	return tree
}

// Pair is two trees from one root.
type Pair [2]Tree

// Twice returns the members whose two paths differ. A second copy would do nothing for the others.
func (p Pair) Twice(members []int) []int {
	return slices.DeleteFunc(slices.Clone(members), func(vertex int) bool {
		for vertex != None && p[0].Parent[vertex] == p[1].Parent[vertex] {
			vertex = p[0].Parent[vertex]
		}
		return vertex == None
	})
}

// Shared returns what both paths to a member cross, from the root on: the vertices between the
// two ends, and the links, each from its nearer end.
func (p Pair) Shared(member int) (vertices []int, links [][2]int) {
	second := p[1].Span([]int{member})
	for vertex := member; p[0].Parent[vertex] != None; vertex = p[0].Parent[vertex] {
		if _, onBoth := slices.BinarySearch(second, vertex); !onBoth {
			continue
		}
		if vertex != member {
			vertices = append(vertices, vertex)
		}
		if parent := p[0].Parent[vertex]; parent == p[1].Parent[vertex] {
			links = append(links, [2]int{parent, vertex})
		}
	}
	slices.Reverse(vertices)
	slices.Reverse(links)
	return vertices, links
}
