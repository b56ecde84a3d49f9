package ibfproto

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func divide(t failer, encoder Encoder, tree *Tree, former ...*Share) []*Share {
	t.Helper()
	shares, err := encoder.Divide(tree, former)
	if err != nil {
		t.Fatalf("Divide: %v", err)
	}
	return shares
}

func drafts(shares []*Share, packet []byte) (all []Part) {
	flow, _ := ParseFlow(packet)
	for _, share := range shares {
		parts, _ := share.Draft(flow, testEpoch)
		all = append(all, parts...)
	}
	return all
}

// randomTree hangs each gateway from an earlier one, and gives it one more link.
func randomTree(size int) *testOverlay {
	random := rand.New(rand.NewPCG(1, 2))
	parents, links := make([]int, size), make([][2]int, size)
	for i := range parents {
		parents[i], links[i] = random.IntN(i+1), [2]int{i + 1, random.IntN(i + 1)}
	}
	return newTestOverlay(parents, links, everyone)
}

// meshTree is a full mesh, with a tree in which each gateway has that many children, and wants no more.
func meshTree(size, fanout int) *testOverlay {
	var links [][2]int
	parents := make([]int, size-1)
	for i := range parents {
		parents[i] = i / fanout
		for j := range i + 1 {
			links = append(links, [2]int{i + 1, j})
		}
	}
	o := newTestOverlay(parents, links, everyone)
	o.tree.MaxFanout = fanout
	for i := range o.tree.Nodes {
		o.tree.Nodes[i].MaxFanout = fanout
	}
	return o
}

// Shares are handed on from tree to tree here, so a share that no longer holds would show too.
func TestDraftsAreExactAsMembersComeAndGo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		overlay, encoder := drawOverlay(t), drawEncoder(t)
		overlay.alwaysAudit = true
		var shares []*Share
		for range 4 {
			shares = divide(t, encoder, overlay.tree, shares...)
			checkExact(t, overlay, overlay.carry(overlay.packets(t, drafts(shares, testPacket), testPacket)), testPacket)

			overlay.tree = &Tree{Origin: overlay.tree.Origin, Nodes: slices.Clone(overlay.tree.Nodes)}
			node := &overlay.tree.Nodes[rapid.IntRange(0, len(overlay.tree.Nodes)-1).Draw(t, "changed")]
			if node.Deliver = !node.Deliver; rapid.Bool().Draw(t, "stricter") {
				node.MaxForgery, overlay.hops[node.ID].MaxForgery = 1e-4, 1e-4
			}
		}
	})
}

func TestDraftsAreNotMuchLarger(t *testing.T) {
	flow, _ := ParseFlow(testPacket)
	for _, size := range []int{5, 40, 300} {
		var drafted, smallest int
		for _, share := range divide(t, Encoder{}, randomTree(size).tree) {
			for flow.SourcePort = range 4 {
				quick, _ := share.Draft(flow, testEpoch)
				slow, _ := share.Encode(flow, testEpoch)
				for _, part := range quick {
					drafted += len(part.Shim)
				}
				for _, part := range slow {
					smallest += len(part.Shim)
				}
			}
		}
		if drafted < smallest || 2*drafted > 3*smallest {
			t.Errorf("%d gateways: drafts have %d bytes, and the smallest shims %d", size, drafted, smallest)
		}
	}
}

func TestOneMemberChangesFewShares(t *testing.T) {
	whole := randomTree(1000).tree
	shares := divide(t, Encoder{}, whole)
	if again := divide(t, Encoder{}, whole, shares...); !slices.Equal(again, shares) {
		t.Error("the same tree has other shares")
	}
	for i := 0; i < len(whole.Nodes); i += 97 {
		without := &Tree{Origin: whole.Origin, Nodes: slices.Clone(whole.Nodes)}
		without.Nodes[i].Deliver = false
		for _, tree := range []*Tree{without, whole} {
			next := divide(t, Encoder{}, tree, shares...)
			if fresh := slices.DeleteFunc(slices.Clone(next), func(s *Share) bool { return slices.Contains(shares, s) }); len(fresh) == 0 || len(fresh) > 3 {
				t.Errorf("member %d changed %d of %d shares", i, len(fresh), len(next))
			}
			shares = next
		}
	}
}

func TestSplittingKeepsToMaxFanoutAtScale(t *testing.T) {
	// A chain of 128 gateways with 259 links each fits no shim, so routing makes three.
	for _, c := range []struct{ size, fanout int }{{100, 4}, {400, 4}, {120, 1}, {200, 2}} {
		overlay := meshTree(c.size, c.fanout)
		result, copies := overlay.carry(overlay.packets(t, drafts(divide(t, Encoder{}, overlay.tree), testPacket), testPacket)), map[GatewayID]int{}
		for _, crossing := range result.crossed {
			copies[crossing.from]++
		}
		for id, sent := range copies {
			if sent > c.fanout {
				t.Errorf("mesh of %d with a limit of %d: %v sends %d copies", c.size, c.fanout, id, sent)
			}
		}
		if len(result.delivered) != c.size-1 {
			t.Errorf("mesh of %d with a limit of %d: %d are reached", c.size, c.fanout, len(result.delivered))
		}
	}
}

func TestAMemberThatFitsNoShimCostsNoOther(t *testing.T) {
	for name, length := range map[string]int{"too strict": 200, "too far": 300} {
		parents := make([]int, length, length+2)
		for i := range parents {
			parents[i] = i
		}
		overlay := newTestOverlay(append(parents, 0, 3), nil, func(i int) bool { return i >= length })
		overlay.tree.Nodes[length-1].MaxForgery = 1e-12
		flow, _ := ParseFlow(testPacket)
		parts, err := Encoder{}.Encode(overlay.tree, flow, testEpoch)
		if reached := overlay.carry(overlay.packets(t, parts, testPacket)).delivered; !errors.Is(err, ErrPathTooLong) || len(reached) != 2 || reached[gateway(length)] != nil {
			t.Errorf("%s: %d members are reached, with the error %v", name, len(reached), err)
		}
		var missed []GatewayID
		for _, share := range divide(t, Encoder{}, overlay.tree) {
			_, more := share.Draft(flow, testEpoch)
			missed = append(missed, more...)
		}
		if !slices.Equal(missed, []GatewayID{gateway(length)}) {
			t.Errorf("%s: missed %v", name, missed)
		}
	}
}
