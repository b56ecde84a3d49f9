package routing

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

// gateways are numbered from 1, which is ourselves.
type gateways []*linkstate.Gateway

func newGateways(count int) (all gateways) {
	for i := 1; i <= count; i++ {
		claims := pki.Claims{Name: fmt.Sprint("g", i), Addresses: testpki.Prefixes(fmt.Sprintf("198.18.%d.%d/16", i>>8, i&0xff))}
		all = append(all, &linkstate.Gateway{
			Run: linkstate.Run{ID: ibfproto.GatewayID(i)}, Started: time.Unix(int64(i), 0), Terms: &linkstate.Terms{},
			Identity: &pki.Verified{Identity: &pki.Identity{Claims: claims}},
		})
	}
	return all
}

func (all gateways) list(from, to int, cost uint16) {
	g := all[from-1]
	g.Links = append(g.Links, linkstate.Link{ID: ibfproto.GatewayID(to), Cost: cost})
	slices.SortFunc(g.Links, func(a, b linkstate.Link) int { return cmp.Compare(a.ID, b.ID) })
}

func (all gateways) link(a, b int, cost uint16) {
	all.list(a, b, cost)
	all.list(b, a, cost)
}

func (all gateways) tree(destination string, members ...int) *ibfproto.Tree {
	var joined []linkstate.Member
	for _, i := range members {
		joined = append(joined, linkstate.Member{Run: all[i-1].Run, Filter: interest.AnySource})
	}
	return Build(all[0].Run, all).Tree(ibfproto.Flow{Destination: netip.MustParseAddr(destination)}, joined)
}

func describe(tree *ibfproto.Tree) (text string) {
	if tree == nil {
		return "none"
	}
	for _, node := range tree.Nodes {
		text += fmt.Sprintf("%d>%d%s ", node.Parent, node.ID, map[bool]string{true: "*"}[node.Deliver])
	}
	return text
}

func TestALinkCountsWhenBothEndsListIt(t *testing.T) {
	all := newGateways(4)
	all.link(1, 2, 10)
	all.link(2, 3, 10)
	all.list(1, 3, 1)
	all.list(2, 4, 1)
	tree := all.tree("239.1.1.1", 1, 3, 4)
	if got := describe(tree); got != "1>2 2>3* " {
		t.Fatalf("the tree is %s", got)
	}
	// 2 will test its half-made link all the same, so the origin must know of it.
	if neighbours := tree.Nodes[0].Neighbours; !slices.Contains(neighbours, 4) {
		t.Errorf("the neighbours of 2 are %v", neighbours)
	}
}

func TestUnicastGoesToTheNearestOwnerOfTheLongestPrefix(t *testing.T) {
	all := newGateways(4)
	for i, network := range []string{"10.1.0.0/16", "10.0.0.0/8", "10.2.0.0/16", "10.2.0.0/16"} {
		all[i].Identity.Networks = testpki.Prefixes(network)
	}
	all.link(1, 2, 1)
	all.link(1, 3, 20)
	all.link(2, 4, 5)
	for destination, want := range map[string]string{
		"198.18.0.3": "1>3* ", "10.2.3.4": "1>2 2>4* ", "10.9.9.9": "1>2* ", "10.1.1.1": "none", "192.0.2.1": "none", "fd00::1": "none",
	} {
		if got := describe(all.tree(destination)); got != want {
			t.Errorf("to %s: %s, want %s", destination, got, want)
		}
	}
}

func TestFanoutIsBoundedInAMeshAndYieldsWhereItMust(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		all, mesh := newGateways(rapid.IntRange(2, 25).Draw(t, "size")), rapid.Bool().Draw(t, "mesh")
		var members []int
		for i, g := range all {
			g.Terms.MaxFanout = rapid.Uint16Range(0, 3).Draw(t, "fanout")
			for j := range i {
				if mesh || j == i/4 {
					all.link(i+1, j+1, rapid.Uint16Range(1, 3).Draw(t, "cost"))
				}
			}
			if i > 0 && (i == len(all)-1 || rapid.Bool().Draw(t, "member")) {
				members = append(members, i+1)
			}
		}
		children, delivered := map[ibfproto.GatewayID]int{}, 0
		for _, node := range all.tree("239.1.1.1", members...).Nodes {
			limit := int(all[node.Parent-1].Terms.MaxFanout)
			if children[node.Parent]++; mesh && limit > 0 && children[node.Parent] > limit {
				t.Fatalf("%d makes more than %d copies", node.Parent, limit)
			}
			if node.Deliver {
				delivered++
			}
		}
		if delivered != len(members) {
			t.Fatalf("%d of %d members are on the tree", delivered, len(members))
		}
	})
}
