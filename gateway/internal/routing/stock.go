package routing

import (
	"hash/maphash"
	"net/netip"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/graph"
)

// stream is all of a flow that its tree depends on.
type stream struct{ source, destination netip.Addr }

// stock is what a tree that max_fanout has shaped hands on to the stream's next one. Grown afresh,
// such a tree would be slow to find, and any join could move members that it does not concern.
type stock struct {
	branches []keptBranch
	excess   int    // over the limits
	shape    uint64 // of the topology in which that was the best to be had
}

type keptBranch struct {
	from, to ibfproto.GatewayID
	shortest uint64 // the cost of the best path to its end
	cost     uint32
	member   bool
}

func (s *stock) weight() int { return entryNodes + len(s.branches) }

// Succeed lets our trees keep what still holds of those of an earlier topology, which may be nil. Call it before any other method.
func (t *Topology) Succeed(earlier *Topology) {
	if earlier != nil {
		t.stocks = earlier.stocks
	}
}

// bounded returns paths to the receivers within max_fanout.
func (t *Topology) bounded(shortest graph.Tree, receivers []int, relays func(vertex int) bool, former *stock) (graph.Tree, *stock) {
	branches, tolerated := t.stillServing(former, shortest, receivers), 0
	if former != nil && former.shape == t.shape {
		tolerated = former.excess
	}
	paths := t.graph.BoundedTree(shortest.Root, receivers, relays, t.maxFanout, branches...)
	if len(branches) > 0 && paths.Excess(receivers, t.maxFanout) > tolerated {
		paths = t.graph.BoundedTree(shortest.Root, receivers, relays, t.maxFanout)
	}
	branches = paths.Branches(receivers)
	kept := &stock{branches: make([]keptBranch, len(branches)), excess: paths.Excess(receivers, t.maxFanout), shape: t.shape}
	for i, b := range branches {
		kept.branches[i] = keptBranch{t.Gateways[b.From].ID, t.Gateways[b.To].ID, shortest.Cost[b.To], b.Cost, contains(receivers, b.To)}
	}
	return paths, kept
}

// stillServing leaves out the branches to a member that has left, and to a gateway whose best path has changed.
func (t *Topology) stillServing(former *stock, shortest graph.Tree, receivers []int) (branches []graph.Branch) {
	if former == nil {
		return nil
	}
	for _, b := range former.branches {
		from, fromKnown := t.vertexOf(b.from)
		if to, known := t.vertexOf(b.to); known && fromKnown && shortest.Cost[to] == b.shortest && (!b.member || contains(receivers, to)) {
			branches = append(branches, graph.Branch{From: from, Edge: graph.Edge{To: to, Cost: b.cost}})
		}
	}
	return branches
}

var shapeSeed = maphash.MakeSeed()

// shapeOf changes with whatever could let a tree keep to limits that it had to pass.
func (t *Topology) shapeOf() (sum uint64) {
	type fact struct {
		gateway, neighbours ibfproto.GatewayID // the sum of their IDs
		fanout              int
		relays              bool
	}
	for vertex, gateway := range t.Gateways {
		f := fact{gateway: gateway.ID, fanout: t.maxFanout(vertex), relays: t.relays(vertex)}
		for _, edge := range t.graph[vertex] {
			if edge.Cost < graph.LastResort {
				f.neighbours += t.Gateways[edge.To].ID
			}
		}
		sum += maphash.Comparable(shapeSeed, f)
	}
	return sum
}
