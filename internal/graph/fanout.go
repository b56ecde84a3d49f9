package graph

import (
	"cmp"
	"slices"
)

// Excess counts the children, on the paths to the members, that are past their parent's limit.
func (p Tree) Excess(members []int, limit func(vertex int) int) (excess int) {
	children := map[int]int{}
	for _, vertex := range p.Span(members) {
		parent := p.Parent[vertex]
		if children[parent]++; children[parent] > limit(parent) {
			excess++
		}
	}
	return excess
}

// Branch is an edge of a tree.
type Branch struct {
	From int
	Edge
}

// Branches returns the edges of the paths to the members, each after the one above it.
func (p Tree) Branches(members []int) []Branch {
	span := p.Span(members)
	slices.SortStableFunc(span, func(a, b int) int { return p.Hops[a] - p.Hops[b] })
	branches := make([]Branch, len(span))
	for i, vertex := range span {
		branches[i] = Branch{p.Parent[vertex], Edge{To: vertex, Cost: uint32(p.Cost[vertex] - p.Cost[p.Parent[vertex]])}}
	}
	return branches
}

// maxBoundedHops is how long a limit may make a path. A longer one may fit no shim, in a large mesh.
const maxBoundedHops = 128

// BoundedTree returns a tree to the members in which no vertex has more children than its limit,
// if it can find one. Where it cannot, delivery comes first and the limit gives way. It gives way too
// before a link of last resort is used. Members that the stock still reaches keep their paths.
//
// The best such tree is NP-hard to find. This one grows greedily: each round finds the cheapest
// ways out of the vertices that have room, and takes as many of them as fit.
func (g Graph) BoundedTree(root int, members []int, relays func(vertex int) bool, limit func(vertex int) int, stock ...Branch) Tree {
	tree, children := g.plant(root, members, relays, stock), make([]int, len(g))
	if !slices.ContainsFunc(members, func(vertex int) bool { return !tree.Reaches(vertex) }) {
		return tree
	}
	for _, vertex := range tree.Span(members) {
		children[tree.Parent[vertex]]++
	}
	g = g.Dependable(root, relays)
	hasRoom := func(vertex int) bool { return children[vertex] < limit(vertex) && tree.Hops[vertex] < maxBoundedHops }
	// Members that can copy go first, so that the room goes to those who make more of it.
	copiers := slices.DeleteFunc(slices.Clone(members), func(vertex int) bool { return !relays(vertex) || len(g[vertex]) < 2 })
	// A member that is let in past a limit may bring room for many others.
	for forced := 0; ; forced += 1 + forced/2 {
		for _, wanted := range [][]int{copiers, members} {
			for g.grow(tree, children, wanted, relays, hasRoom, len(wanted)) {
				continue
			}
		}
		if !g.grow(tree, children, copiers, relays, always, 1+forced/2) {
			g.grow(tree, children, members, relays, always, len(members))
			return tree
		}
	}
}

func always(int) bool { return true }

// plant returns the paths that the stock has to members, along edges that are as they were.
func (g Graph) plant(root int, members []int, relays func(vertex int) bool, stock []Branch) Tree {
	tree := newTree(root, len(g))
	for _, b := range stock {
		soundBack := func(back Edge) bool { return back.To == b.From && back.Cost < LastResort }
		if tree.Reaches(b.From) && (b.From == root || relays(b.From)) && b.Cost < LastResort && slices.Contains(g[b.From], b.Edge) && slices.ContainsFunc(g[b.To], soundBack) {
			tree.settle(new(tree.along(b.From, b.Edge)))
		}
	}
	span := tree.Span(members)
	for _, b := range stock {
		if _, used := slices.BinarySearch(span, b.To); !used {
			tree.Parent[b.To], tree.Cost[b.To], tree.Hops[b.To] = None, 0, 0
		}
	}
	return tree
}

// grow is one round, which adds at most so many members. It reports whether it added any.
func (g Graph) grow(tree Tree, children, members []int, relays, hasRoom func(vertex int) bool, most int) (grew bool) {
	missing := slices.DeleteFunc(slices.Clone(members), tree.Reaches)
	if len(missing) == 0 {
		return false
	}
	ways := Tree{Root: tree.Root, Parent: slices.Clone(tree.Parent), Cost: slices.Clone(tree.Cost), Hops: slices.Clone(tree.Hops)}
	g.extend(ways, func(vertex int) bool { return (vertex == tree.Root || relays(vertex)) && hasRoom(vertex) })
	slices.SortStableFunc(missing, func(a, b int) int { return cmp.Compare(ways.Cost[a], ways.Cost[b]) })
	for _, member := range missing {
		if !ways.Reaches(member) || tree.Reaches(member) {
			continue
		}
		fork := member
		for !tree.Reaches(fork) {
			fork = ways.Parent[fork]
		}
		if !hasRoom(fork) {
			continue
		}
		for vertex := member; vertex != fork; vertex = ways.Parent[vertex] {
			tree.settle(&step{vertex: vertex, parent: ways.Parent[vertex], hops: ways.Hops[vertex], cost: ways.Cost[vertex]})
			children[ways.Parent[vertex]]++
		}
		if grew, most = true, most-1; most == 0 {
			break
		}
	}
	return grew
}
