package routing

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
)

var testFlow = ibfproto.Flow{Source: netip.MustParseAddr("198.18.0.1"), Destination: netip.MustParseAddr("239.1.2.3"), Protocol: 17}

func (all gateways) meshed(fanout uint16) gateways {
	for i, g := range all {
		g.Terms.MaxFanout = fanout
		for j, other := range all {
			if i != j {
				g.Links = append(g.Links, linkstate.Link{ID: other.ID, Cost: 10})
			}
		}
	}
	return all.keyed()
}

// sparse links each gateway to two earlier ones.
func (all gateways) sparse() gateways {
	random := rand.New(rand.NewPCG(1, 1))
	for i := 1; i < len(all); i++ {
		for _, j := range slices.Compact([]int{random.IntN(i), random.IntN(i)}) {
			all.link(i+1, j+1, 10)
		}
	}
	return all.keyed()
}

func (all gateways) keyed() gateways {
	for _, g := range all {
		g.Key, g.Terms.MaxForgery = ibfproto.NewPairKey([]byte(g.Identity.Name)), ibfproto.DefaultMaxForgery
	}
	return all
}

func (all gateways) members() (members []linkstate.Member) {
	for _, g := range all {
		members = append(members, linkstate.Member{Run: g.Run, Filter: interest.AnySource})
	}
	return members
}

func parentsIn(tree *ibfproto.Tree) map[ibfproto.GatewayID]ibfproto.GatewayID {
	parents := map[ibfproto.GatewayID]ibfproto.GatewayID{}
	for _, node := range tree.Nodes {
		parents[node.ID] = node.Parent
	}
	return parents
}

func TestAJoinMovesNobodyElseInABoundedTree(t *testing.T) {
	all := newGateways(40).meshed(3)
	topology := Build(all[0].Run, all)
	before := parentsIn(topology.Tree(testFlow, all[39:].members()))
	for first := 38; first > 0; first-- {
		earlier := topology
		topology = Build(all[0].Run, all)
		topology.Succeed(earlier)
		after, children := parentsIn(topology.Tree(testFlow, all[first:].members())), map[ibfproto.GatewayID]int{}
		for id, parent := range after {
			if children[parent]++; children[parent] > 3 || len(before) > 3 && before[id] != 0 && before[id] != parent {
				t.Fatalf("with %d members, %d has moved from %d to %d, as its child number %d", len(after), id, before[id], parent, children[parent])
			}
		}
		before = after
	}
}

func TestABoundedTreeLetsGoOfWhatNoLongerServes(t *testing.T) {
	for name, change := range map[string]func(all gateways, parent ibfproto.GatewayID) gateways{
		"it leaves": func(all gateways, parent ibfproto.GatewayID) gateways {
			return slices.Delete(slices.Clone(all), int(parent-1), int(parent))
		},
		"its links go": func(all gateways, parent ibfproto.GatewayID) gateways {
			all[parent-1].Links = all[parent-1].Links[:1]
			return all
		},
		"it refuses transit": func(all gateways, parent ibfproto.GatewayID) gateways {
			all[parent-1].Terms.Policy.NoTransit = true
			return all
		},
	} {
		all := newGateways(12).meshed(3)
		earlier := Build(all[0].Run, all)
		nodes := earlier.Tree(testFlow, all.members()).Nodes
		parent := nodes[slices.IndexFunc(nodes, func(n ibfproto.Node) bool { return n.Parent != 1 })].Parent
		members := change(all, parent).members()
		topology := Build(all[0].Run, all)
		topology.Succeed(earlier)
		tree := topology.Tree(testFlow, members)
		if len(tree.Nodes) != len(members)-1 || slices.ContainsFunc(tree.Nodes, func(n ibfproto.Node) bool { return n.Parent == parent }) {
			t.Errorf("%s, and %d still relays, or a member is missing: %s", name, parent, describe(tree))
		}
	}
}

func TestSplittingKeepsToMaxFanoutAtScale(t *testing.T) {
	for _, c := range []struct {
		gateways int
		fanout   uint16
		copies   int
	}{{100, 4, 4}, {400, 4, 4}, {120, 1, 1}, {260, 1, 3}} { // a packet makes at most 128 hops
		all := newGateways(c.gateways).meshed(c.fanout)
		shares, err := ibfproto.Encoder{}.Divide(Build(all[0].Run, all).Tree(testFlow, all.members()), nil)
		copies := 0
		for _, share := range shares {
			parts, missed := share.Draft(testFlow, ibfproto.Epoch{})
			if len(missed) > 0 {
				t.Errorf("%+v: %d members are missed", c, len(missed))
			}
			for _, part := range parts {
				copies += len(part.FirstHops)
			}
		}
		if err != nil || copies != c.copies {
			t.Errorf("%+v: the origin sends %d copies: %v", c, copies, err)
		}
	}
}
