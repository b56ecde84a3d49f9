package ibfproto

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/internal/testpacket"
)

var (
	testTime   = time.Unix(1_800_000_000, 0)
	testEpoch  = Schedule{}.At(testTime)
	testPacket = udpPacket("198.18.0.1:4000", "239.1.2.3:5000")
	testSource = []netip.Prefix{netip.MustParsePrefix("198.18.0.1/32"), netip.MustParsePrefix("fd18::1/128")}
)

func udpPacket(from, to string) []byte {
	return testpacket.UDP(netip.MustParseAddrPort(from), netip.MustParseAddrPort(to), []byte("hello"))
}

// failer is what testing.TB and rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// testOverlay is a network of hops with one tree on it. Gateway 0 is the origin.
type testOverlay struct {
	hops        map[GatewayID]*Hop
	tree        *Tree
	alwaysAudit bool
}

func gateway(i int) GatewayID { return IDOf(fmt.Sprint("gateway-", i)) }

// newTestOverlay hangs gateway i+1 from parents[i], which must be at most i.
func newTestOverlay(parents []int, crossLinks [][2]int, members func(i int) bool) *testOverlay {
	o := &testOverlay{hops: map[GatewayID]*Hop{}, tree: &Tree{Origin: gateway(0)}}
	for i := range len(parents) + 1 {
		origin := &Origin{Key: NewPairKey(fmt.Append(nil, "secret-", i)), Sources: testSource}
		o.hops[gateway(i)] = &Hop{Self: gateway(i), Origins: map[GatewayID]*Origin{gateway(0): origin}}
	}
	for i, parent := range parents {
		crossLinks = append(crossLinks, [2]int{parent, i + 1})
	}
	for _, ends := range crossLinks {
		if a, b := o.hops[gateway(ends[0])], o.hops[gateway(ends[1])]; a != b && !slices.Contains(a.Neighbours, b.Self) {
			a.Neighbours, b.Neighbours = append(a.Neighbours, b.Self), append(b.Neighbours, a.Self)
		}
	}
	for i, parent := range parents {
		hop := o.hops[gateway(i+1)]
		o.tree.Nodes = append(o.tree.Nodes, Node{
			ID: hop.Self, Parent: gateway(parent), Deliver: members(i + 1),
			Key: hop.Origins[gateway(0)].Key, Neighbours: hop.Neighbours,
		})
	}
	return o
}

func everyone(int) bool { return true }

// newLine is the origin, a hop, and a member, with a bystander on the hop.
func newLine() *testOverlay {
	return newTestOverlay([]int{0, 1, 1}, nil, func(i int) bool { return i == 2 })
}

func drawOverlay(t *rapid.T) *testOverlay {
	size := rapid.IntRange(1, 120).Draw(t, "size")
	parents := make([]int, size)
	for i := range parents {
		parents[i] = rapid.IntRange(0, i).Draw(t, "parent")
	}
	crossLinks := make([][2]int, rapid.IntRange(0, 2*size).Draw(t, "links"))
	for i := range crossLinks {
		crossLinks[i] = [2]int{rapid.IntRange(0, size).Draw(t, "a"), rapid.IntRange(0, size).Draw(t, "b")}
	}
	return newTestOverlay(parents, crossLinks, func(int) bool { return rapid.Bool().Draw(t, "member") })
}

// shimmed is a packet on its way over one link.
type shimmed struct {
	from, to GatewayID
	packet   []byte
}

// originate returns the packets that leave the origin.
func (o *testOverlay) originate(t failer, encoder Encoder, packet []byte, epoch Epoch) []shimmed {
	t.Helper()
	flow, _ := ParseFlow(packet)
	parts, err := encoder.Encode(o.tree, flow, epoch)
	if err != nil {
		t.Fatalf("Encode: %v", err)
	}
	return o.packets(t, parts, packet)
}

func (o *testOverlay) packets(t failer, parts []Part, packet []byte) (sent []shimmed) {
	t.Helper()
	for _, part := range parts {
		for _, hop := range part.FirstHops {
			wire, drop := Insert(nil, packet, part.Shim)
			if drop != Accept {
				t.Fatalf("Insert: %s", drop)
			}
			sent = append(sent, shimmed{o.tree.Origin, hop, wire})
		}
	}
	return sent
}

// outcome is what became of one datagram.
type outcome struct {
	delivered map[GatewayID][][]byte // still with their shims
	crossed   []shimmed
	drops     map[Drop]int
}

func (o *testOverlay) carry(queue []shimmed) outcome {
	result := outcome{delivered: map[GatewayID][][]byte{}, drops: map[Drop]int{}}
	var decision Decision
	for ; len(queue) > 0 && len(result.crossed) < 1_000_000; queue = queue[1:] {
		at, packet := queue[0].to, bytes.Clone(queue[0].packet)
		result.crossed = append(result.crossed, queue[0])
		if o.alwaysAudit {
			decision.packets = auditEvery - 1
		}
		if drop := o.hops[at].Decide(&decision, packet, queue[0].from, testTime); drop != Accept {
			result.drops[drop]++
			continue
		}
		if decision.Deliver {
			result.delivered[at] = append(result.delivered[at], packet)
		}
		for _, next := range decision.Forward {
			queue = append(queue, shimmed{at, next, packet})
		}
	}
	return result
}

func (o *testOverlay) node(id GatewayID) Node {
	return o.tree.Nodes[slices.IndexFunc(o.tree.Nodes, func(n Node) bool { return n.ID == id })]
}

func (o *testOverlay) pathTo(id GatewayID) []GatewayID {
	if id == o.tree.Origin {
		return []GatewayID{id}
	}
	return append(o.pathTo(o.node(id).Parent), id)
}

func (o *testOverlay) neighbours(id GatewayID) []GatewayID { return o.hops[id].Neighbours }
