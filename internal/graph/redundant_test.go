package graph

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func (g Graph) join(a, b int, there, back uint32) {
	if a != b && !slices.ContainsFunc(g[a], func(e Edge) bool { return e.To == b }) {
		g[a], g[b] = append(g[a], Edge{b, there}), append(g[b], Edge{a, back})
	}
}

func everyone(int) bool { return true }

// drawNetwork returns links that go both ways, and the vertices that relay.
func drawNetwork(t *rapid.T, cost *rapid.Generator[uint32]) (Graph, func(int) bool) {
	g := make(Graph, rapid.IntRange(2, 16).Draw(t, "vertices"))
	vertex := rapid.IntRange(0, len(g)-1)
	for a := 1; a < len(g); a++ {
		if b := a - rapid.IntRange(1, a+1).Draw(t, "back"); b >= 0 {
			g.join(a, b, cost.Draw(t, "there"), cost.Draw(t, "back"))
		}
	}
	for range rapid.IntRange(0, 2*len(g)).Draw(t, "links") {
		g.join(vertex.Draw(t, "a"), vertex.Draw(t, "b"), cost.Draw(t, "there"), cost.Draw(t, "back"))
	}
	refusers := rapid.SliceOfN(vertex, 0, 4).Draw(t, "refusers")
	return g, func(vertex int) bool { return !slices.Contains(refusers, vertex) }
}

// expectUnavoidable takes away each thing that a member's paths share, which must cut the member off.
func expectUnavoidable(t *rapid.T, g Graph, relays func(int) bool, pair Pair, member int) {
	var paths [2][]int
	for i, tree := range pair {
		for vertex := member; vertex != 0; vertex = tree.Parent[vertex] {
			parent := tree.Parent[vertex]
			if parent == None || parent != 0 && !relays(parent) || !slices.ContainsFunc(g[parent], func(e Edge) bool { return e.To == vertex }) {
				t.Fatalf("tree %d has %d under %d", i, vertex, parent)
			}
			paths[i] = slices.Insert(paths[i], 0, vertex)
		}
	}
	var vertices []int
	var links [][2]int
	for _, vertex := range paths[0] {
		parent := pair[0].Parent[vertex]
		if vertex != member && !g.ShortestPaths(0, func(v int) bool { return v != vertex && relays(v) }).Reaches(member) {
			vertices = append(vertices, vertex)
		} else if vertex != member && slices.Contains(paths[1], vertex) {
			t.Fatalf("the paths %v need not share %d", paths, vertex)
		}
		if !g.without(map[link]bool{linkOf(parent, vertex): true}).ShortestPaths(0, relays).Reaches(member) {
			links = append(links, [2]int{parent, vertex})
		}
	}
	if gotVertices, gotLinks := pair.Shared(member); !slices.Equal(gotVertices, vertices) || !slices.Equal(gotLinks, links) {
		t.Fatalf("the paths %v share %v and %v, and must share %v and %v", paths, gotVertices, gotLinks, vertices, links)
	}
	if twice := len(pair.Twice([]int{member})) == 1; twice == slices.Equal(paths[0], paths[1]) {
		t.Fatalf("Twice says %v of the paths %v", twice, paths)
	}
}

func TestTwoPathsShareOnlyWhatEveryPathCrosses(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g, relays := drawNetwork(t, rapid.Uint32Range(1, 9))
		r, paths := g.Redundant(0, relays), g.ShortestPaths(0, relays)
		var members []int
		for vertex := 1; vertex < len(g); vertex++ {
			if r.Reaches(vertex) != paths.Reaches(vertex) {
				t.Fatalf("vertex %d is reached: %v", vertex, r.Reaches(vertex))
			}
			if r.Reaches(vertex) {
				if expectUnavoidable(t, g, relays, r.Shortest(), vertex); rapid.Bool().Draw(t, "member") {
					members = append(members, vertex)
				}
			}
		}
		limits := rapid.SliceOfN(rapid.IntRange(1, 4), len(g), len(g)).Draw(t, "limits")
		bounded := r.Bounded(members, func(vertex int) int { return limits[vertex] })
		for _, member := range members {
			expectUnavoidable(t, g, relays, bounded, member)
		}
	})
}

func TestTheShortestPathIsLeftWhereItBlocksEveryOther(t *testing.T) {
	g := make(Graph, 4)
	for _, l := range [][3]int{{0, 1, 1}, {1, 2, 1}, {2, 3, 1}, {0, 2, 5}, {1, 3, 5}} {
		g.join(l[0], l[1], uint32(l[2]), uint32(l[2]))
	}
	pair := g.Redundant(0, everyone).Bounded([]int{3}, func(int) int { return math.MaxInt })
	if pair[0].Cost[3] != 6 || pair[1].Cost[3] != 6 || pair[0].Parent[3] == pair[1].Parent[3] {
		t.Fatalf("the trees are %+v", pair)
	}
}

func TestBothTreesTogetherKeepToTheLimitInAMesh(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g, limit := make(Graph, rapid.IntRange(3, 24).Draw(t, "vertices")), rapid.IntRange(2, 5).Draw(t, "limit")
		var members []int
		for a := range g {
			for b := range a {
				g.join(a, b, 10, 10)
			}
			if a > 0 && rapid.Bool().Draw(t, "member") {
				members = append(members, a)
			}
		}
		children := make([]int, len(g))
		for _, tree := range g.Redundant(0, everyone).Bounded(members, func(int) int { return limit }) {
			for _, vertex := range tree.Span(members) {
				children[tree.Parent[vertex]]++
			}
		}
		if slices.Max(children) > limit {
			t.Fatalf("the vertices make %v copies", children)
		}
	})
}

func TestALinkOfLastResortIsKeptOnlyAsTheOnlyWay(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g, relays := drawNetwork(t, rapid.SampledFrom([]uint32{1, 2, 3, 60_000, LastResort}))
		rest := g.Dependable(0, relays)
		reached := func(g Graph) []int {
			paths := g.ShortestPaths(0, relays)
			return paths.Span(allVertices(len(g)))
		}
		if !slices.Equal(reached(rest), reached(g)) {
			t.Fatalf("%v are reached, and not %v", reached(rest), reached(g))
		}
		for from, edges := range g {
			for _, edge := range edges {
				back := g[edge.To][slices.IndexFunc(g[edge.To], func(e Edge) bool { return e.To == from })]
				switch kept := slices.Contains(rest[from], edge); {
				case max(edge.Cost, back.Cost) < LastResort && !kept:
					t.Fatalf("the sound link from %d to %d is gone", from, edge.To)
				case edge.Cost == LastResort && kept && slices.Equal(reached(rest.without(map[link]bool{linkOf(from, edge.To): true})), reached(g)):
					t.Fatalf("the link from %d to %d is not needed", from, edge.To)
				}
			}
		}
	})
}

func allVertices(count int) (vertices []int) {
	for vertex := range count {
		vertices = append(vertices, vertex)
	}
	return vertices
}

func TestABoundedTreePassesItsLimitBeforeItTakesALinkOfLastResort(t *testing.T) {
	g := make(Graph, 3)
	g.join(0, 1, 1, 1)
	g.join(0, 2, 1, 1)
	g.join(1, 2, 1, LastResort)
	if tree := g.BoundedTree(0, []int{1, 2}, everyone, func(int) int { return 1 }); !slices.Equal(tree.Parent, []int{None, 0, 0}) {
		t.Errorf("the parents are %v", tree.Parent)
	}
	if _, links := g.Redundant(0, everyone).Shortest().Shared(2); !slices.Equal(links, [][2]int{{0, 2}}) {
		t.Errorf("both paths cross %v", links)
	}
}

// A dear link from the root is on no shortest path, yet a limit can push both trees onto it.
func TestALinkFromTheRootServesOneTreeOnly(t *testing.T) {
	g := make(Graph, 3)
	g.join(0, 1, 1, 1)
	g.join(1, 2, 1, 1)
	g.join(0, 2, 9, 9)
	if pair := g.Redundant(0, everyone).Bounded([]int{2}, func(vertex int) int { return []int{2, 0, 0}[vertex] }); pair[0].Parent[2] == pair[1].Parent[2] {
		t.Errorf("both trees reach the member from %d", pair[0].Parent[2])
	}
}
