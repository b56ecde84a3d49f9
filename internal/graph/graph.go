// Package graph finds delivery trees in a network of numbered gateways.
package graph

import (
	"cmp"
	"container/heap"
	"slices"
)

// Graph lists the edges that leave each vertex.
type Graph [][]Edge

// Edge is one direction of a link.
type Edge struct {
	To   int
	Cost uint32
}

// None is the parent of a root, and of a vertex that the root does not reach.
const None = -1

// Tree holds one path from a root to each vertex that it reaches.
type Tree struct {
	Root   int
	Parent []int
	Cost   []uint64
	Hops   []int
}

// ShortestPaths runs Dijkstra's algorithm. Only the root, and vertices for which relays is true,
// pass traffic on; nil lets all of them. Of equal paths the one with fewer hops wins, and then the
// one through the lower vertex, so that the same graph always gives the same tree.
func (g Graph) ShortestPaths(root int, relays func(vertex int) bool) Tree {
	paths := newTree(root, len(g))
	g.extend(paths, func(vertex int) bool { return vertex == root || relays == nil || relays(vertex) })
	return paths
}

// extend adds to the paths every vertex that can be reached from them through vertices that relay.
func (g Graph) extend(paths Tree, relays func(vertex int) bool) {
	var queue frontier
	best := make([]*step, len(g))
	leave := func(from int) {
		if !relays(from) {
			return
		}
		for _, edge := range g[from] {
			if paths.Reaches(edge.To) {
				continue
			}
			if onward, known := paths.along(from, edge), best[edge.To]; known == nil || onward.before(known) {
				best[edge.To] = new(onward)
				heap.Push(&queue, best[edge.To])
			}
		}
	}
	for vertex := range g {
		if paths.Reaches(vertex) {
			leave(vertex)
		}
	}
	for queue.Len() > 0 {
		if next := heap.Pop(&queue).(*step); paths.settle(next) {
			leave(next.vertex)
		}
	}
}

func newTree(root, vertices int) Tree {
	return Tree{
		Root:   root,
		Parent: slices.Repeat([]int{None}, vertices),
		Cost:   make([]uint64, vertices),
		Hops:   make([]int, vertices),
	}
}

// along returns the step over an edge that leaves a vertex of the tree.
func (p Tree) along(from int, edge Edge) step {
	return step{vertex: edge.To, parent: from, hops: p.Hops[from] + 1, cost: p.Cost[from] + uint64(edge.Cost)}
}

// settle takes a step unless its vertex has a path already.
func (p Tree) settle(s *step) bool {
	if p.Reaches(s.vertex) {
		return false
	}
	p.Parent[s.vertex], p.Cost[s.vertex], p.Hops[s.vertex] = s.parent, s.cost, s.hops
	return true
}

// Reaches reports whether there is a path to the vertex.
func (p Tree) Reaches(vertex int) bool { return vertex == p.Root || p.Parent[vertex] != None }

// Span returns the vertices on the paths to the members, without the root, in ascending order.
// Members that are out of reach are left out.
func (p Tree) Span(members []int) []int {
	var span []int
	seen := make(map[int]bool, len(members))
	for _, vertex := range members {
		for ; p.Parent[vertex] != None && !seen[vertex]; vertex = p.Parent[vertex] {
			seen[vertex] = true
			span = append(span, vertex)
		}
	}
	slices.Sort(span)
	return span
}

// step is a way to reach a vertex.
type step struct {
	vertex, parent, hops int
	cost                 uint64
}

func (s *step) before(other *step) bool {
	if s.cost != other.cost {
		return s.cost < other.cost
	}
	return cmp.Or(s.hops-other.hops, s.parent-other.parent, s.vertex-other.vertex) < 0
}

// frontier is a heap of steps. container/heap dictates its signatures.
type frontier []*step

func (f *frontier) Len() int           { return len(*f) }
func (f *frontier) Less(i, j int) bool { return (*f)[i].before((*f)[j]) }
func (f *frontier) Swap(i, j int)      { (*f)[i], (*f)[j] = (*f)[j], (*f)[i] }
func (f *frontier) Push(s any)         { *f = append(*f, s.(*step)) }

func (f *frontier) Pop() any {
	last := (*f)[len(*f)-1]
	*f = (*f)[:len(*f)-1]
	return last
}
