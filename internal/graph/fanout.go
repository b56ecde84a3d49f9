package graph

import (
	"cmp"
	"slices"
)

// Exceeds reports whether a vertex on the paths to the members has more children than its limit.
func (p Tree) Exceeds(members []int, limit func(vertex int) int) bool {
	children := map[int]int{}
	for _, vertex := range p.Span(members) {
		parent := p.Parent[vertex]
		if children[parent]++; children[parent] > limit(parent) {
			return true
		}
	}
	return false
}

// BoundedTree returns a tree to the members in which no vertex has more children than its limit,
// if it can find one. Where it cannot, delivery comes first and the limit gives way. It gives way too
// before a link of last resort is used.
//
// The best such tree is NP-hard to find. This one grows greedily: each round finds the cheapest
// ways out of the vertices that have room, and takes as many of them as fit.
func (g Graph) BoundedTree(root int, members []int, relays func(vertex int) bool, limit func(vertex int) int) Tree {
	g = g.Dependable(root, relays)
	tree, children := newTree(root, len(g)), make([]int, len(g))
	hasRoom := func(vertex int) bool { return children[vertex] < limit(vertex) }
	// Members that can copy go first, so that the room goes to those who make more of it.
	copiers := slices.DeleteFunc(slices.Clone(members), func(vertex int) bool { return !relays(vertex) || len(g[vertex]) < 2 })
	for _, wanted := range [][]int{copiers, members} {
		for g.grow(tree, children, wanted, relays, hasRoom) {
			continue
		}
	}
	g.grow(tree, children, members, relays, func(int) bool { return true })
	return tree
}

// grow is one round. It reports whether it added anything.
func (g Graph) grow(tree Tree, children, members []int, relays, hasRoom func(vertex int) bool) (grew bool) {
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
		grew = true
	}
	return grew
}
