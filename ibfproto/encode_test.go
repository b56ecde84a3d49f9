package ibfproto

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func drawEncoder(t *rapid.T) Encoder {
	return Encoder{
		MaxShim:   rapid.SampledFrom([]int{0, 48, 4000}).Draw(t, "cap"),
		Trail:     rapid.Bool().Draw(t, "trail"),
		Deletable: rapid.Bool().Draw(t, "deletable"),
	}
}

func TestDeliveryIsExact(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		overlay, encoder := drawOverlay(t), drawEncoder(t)
		overlay.alwaysAudit = true
		packet := rapid.SampledFrom([][]byte{testPacket, udpPacket("[fd18::1]:4000", "[ff05::7]:5000")}).Draw(t, "packet")
		checkExact(t, overlay, overlay.carry(overlay.originate(t, encoder, packet, testEpoch)), packet)
	})
}

func checkExact(t *rapid.T, overlay *testOverlay, result outcome, packet []byte) {
	if len(result.drops) > 0 {
		t.Fatalf("drops: %v", result.drops)
	}
	for _, hop := range result.crossed {
		if overlay.node(hop.to).Parent != hop.from {
			t.Fatalf("a stray went from %v to %v", hop.from, hop.to)
		}
	}
	for _, node := range overlay.tree.Nodes {
		copies := result.delivered[node.ID]
		if len(copies) > 1 || (len(copies) == 1) != node.Deliver {
			t.Fatalf("%v got %d copies; member: %v", node.ID, len(copies), node.Deliver)
		}
		for _, wire := range copies {
			checkDelivered(t, overlay, node.ID, wire, packet)
		}
	}
}

func checkDelivered(t *rapid.T, overlay *testOverlay, at GatewayID, wire, original []byte) {
	if stripped, _ := Strip(nil, wire); !bytes.Equal(stripped, original) {
		t.Fatalf("%v got %x, want %x", at, stripped, original)
	}
	shim, flow, _ := Parse(wire)
	if path, err := Traceback(shim, flow, at, overlay.neighbours); shim.hasTrail() && !slices.Equal(path, overlay.pathTo(at)) {
		t.Fatalf("Traceback = %v, %v; want %v", path, err, overlay.pathTo(at))
	}
}

func binaryTree(size int) *testOverlay {
	parents := make([]int, size)
	for i := range parents {
		parents[i] = i / 2
	}
	return newTestOverlay(parents, nil, everyone)
}

func TestBigTreesAreSplitUnderTheCap(t *testing.T) {
	const size = 500
	flow, _ := ParseFlow(testPacket)
	parts, err := Encoder{}.Encode(binaryTree(size).tree, flow, testEpoch)
	if err != nil {
		t.Fatal(err)
	}
	if len(parts) < 2 || len(parts) > size/40 {
		t.Errorf("%d parts for %d members", len(parts), size)
	}
	for _, part := range parts {
		if len(part.Shim) > DefaultMaxShim {
			t.Errorf("a shim has %d bytes", len(part.Shim))
		}
	}
}

func TestOriginMeetsTheStrictestHop(t *testing.T) {
	overlay := newLine()
	overlay.hops[gateway(2)].MaxForgery = 1e-6
	if drops := overlay.carry(overlay.originate(t, Encoder{}, testPacket, testEpoch)).drops; drops[DropDenseCredential] != 1 {
		t.Fatalf("with the limit not announced, drops = %v", drops)
	}
	overlay.tree.Nodes[1].MaxForgery = 1e-6
	if result := overlay.carry(overlay.originate(t, Encoder{}, testPacket, testEpoch)); len(result.delivered) != 1 {
		t.Fatalf("with the limit announced, drops = %v", result.drops)
	}
}

func TestFixedProfilesReachEveryMember(t *testing.T) {
	overlay := binaryTree(200)
	for _, profile := range []Profile{LIPSIN(), InterDomain()} {
		sent := overlay.originate(t, Encoder{Profile: profile}, testPacket, testEpoch)
		if shim, _, _ := Parse(sent[0].packet); 8*len(shim.Route().Bits) != profile.Bits {
			t.Errorf("%+v: the route filter has %d bytes", profile, len(shim.Route().Bits))
		}
		if reached := len(overlay.carry(sent).delivered); reached != 200 {
			t.Errorf("%+v: reached %d of 200 members", profile, reached)
		}
	}
}

func TestEachHopDeletesWhatItUsed(t *testing.T) {
	overlay := binaryTree(20)
	var decision Decision
	for _, crossing := range overlay.carry(overlay.originate(t, Encoder{Deletable: true}, testPacket, testEpoch)).crossed {
		packet := bytes.Clone(crossing.packet)
		for _, want := range []Drop{Accept, DropDeadEnd} {
			got := overlay.hops[crossing.to].Decide(&decision, packet, crossing.from, testTime)
			if got != want {
				t.Fatalf("%v: got %q, want %q", crossing.to, got, want)
			}
		}
	}
}

func TestEncodeRefusesWhatItCannotExpress(t *testing.T) {
	line := func(length int) *Tree {
		parents := make([]int, length)
		for i := range parents {
			parents[i] = i
		}
		return newTestOverlay(parents, nil, func(i int) bool { return i == length }).tree
	}
	for want, spoil := range map[string]func(*Tree, *Encoder){
		"twice":          func(tree *Tree, _ *Encoder) { tree.Nodes[1].ID = tree.Nodes[0].ID },
		"no key":         func(tree *Tree, _ *Encoder) { tree.Nodes[1].Key = nil },
		"no neighbour":   func(tree *Tree, _ *Encoder) { tree.Nodes[0].Neighbours = nil },
		"do not lead":    func(tree *Tree, _ *Encoder) { tree.Nodes[0].Parent = tree.Nodes[2].ID },
		"hops away":      func(tree *Tree, _ *Encoder) { *tree = *line(256) },
		"cannot express": func(_ *Tree, encoder *Encoder) { encoder.Profile = Profile{Bits: 100, K: 5, Candidates: 1} },
	} {
		tree, encoder := line(3), Encoder{}
		spoil(tree, &encoder)
		if _, err := encoder.Encode(tree, Flow{}, testEpoch); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	strict := line(200)
	strict.Nodes[0].MaxForgery = 1e-12
	if _, err := (Encoder{}).Encode(strict, Flow{}, testEpoch); !errors.Is(err, ErrPathTooLong) {
		t.Errorf("got %v, want ErrPathTooLong", err)
	}
}

func BenchmarkEncode(b *testing.B) {
	tree := newTestOverlay([]int{0, 1, 1, 1, 1, 1, 1}, nil, func(i int) bool { return i >= 4 }).tree
	flow, _ := ParseFlow(testPacket)
	b.ReportAllocs()
	for b.Loop() {
		flow.SourcePort++
		if _, err := (Encoder{}).Encode(tree, flow, testEpoch); err != nil {
			b.Fatal(err)
		}
	}
}
