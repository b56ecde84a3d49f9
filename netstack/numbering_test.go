package netstack

import (
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/internal/testpacket"
)

// origin is a plugin with a one-hop tree to each of three neighbours, and a cache that holds one flow.
type origin struct {
	*Endpoint
	now  time.Time
	sent map[ibfproto.GatewayID][]ibfproto.Number
}

func newOrigin() *origin {
	o := &origin{now: time.Unix(1e9, 0), sent: map[ibfproto.GatewayID][]ibfproto.Number{}}
	o.Endpoint = New(o, 1400, Config{FlowCacheBytes: 1, Now: func() time.Time { return o.now }})
	o.protect(1, 2, 3)
	return o
}

func (o *origin) protect(first, second, plain ibfproto.GatewayID) {
	to := func(id ibfproto.GatewayID) *ibfproto.Tree {
		return &ibfproto.Tree{Origin: 99, Nodes: []ibfproto.Node{{ID: id, Parent: 99, Deliver: true, Key: ibfproto.NewPairKey([]byte{byte(id)})}}}
	}
	protection := &Protection{First: to(first), Second: to(second), Plain: to(plain)}
	o.SetRoutes(Routes{Protect: func(ibfproto.Flow) *Protection { return protection }})
}

func (o *origin) Send(frames []Frame) {
	for _, frame := range frames {
		shim, _, _ := ibfproto.Parse(frame.Packet)
		o.sent[frame.Neighbour] = append(o.sent[frame.Neighbour], shim.Number())
	}
}

func (o *origin) write(packets ...[]byte) {
	var list stack.PacketBufferList
	for _, packet := range packets {
		list.PushBack(endpoint.Copy(packet))
	}
	_, _ = o.WritePackets(list) // it never fails
	list.Reset()
}

// expect takes a series, counted from the first, a layout and a count for each packet to the neighbour.
func (o *origin) expect(t *testing.T, neighbour ibfproto.GatewayID, want ...[3]uint32) {
	t.Helper()
	var got [][3]uint32
	for _, n := range o.sent[neighbour] {
		got = append(got, [3]uint32{(n.Series - o.sent[neighbour][0].Series) % (1 << 24), uint32(n.Layout), n.Count})
	}
	if !slices.Equal(got, want) {
		t.Errorf("%v got %v, want %v", neighbour, got, want)
	}
}

func datagram(from string) []byte {
	source, group := netip.MustParseAddrPort(from), "239.1.2.3:5000"
	if source.Addr().Is6() {
		group = "[ff05::1]:5000"
	}
	return testpacket.UDP(source, netip.MustParseAddrPort(group), make([]byte, 24))
}

func TestAFlowCountsOnThroughNewTreesAndAForgetfulCache(t *testing.T) {
	o, one, other := newOrigin(), datagram("198.18.0.1:1"), datagram("198.18.0.1:2")
	o.write(one, one, other, one)
	o.protect(1, 2, 4)
	o.write(one)
	o.protect(1, 5, 4)
	o.write(one)
	o.now = o.now.Add(2 * seriesIdle)
	o.write(one)
	o.expect(t, 1, [][3]uint32{{0, 0, 0}, {0, 0, 1}, {1, 0, 0}, {0, 0, 2}, {0, 0, 3}, {0, 1, 4}, {2, 0, 0}}...)
	for i, second := range slices.Concat(o.sent[2], o.sent[5]) {
		first := o.sent[1][i]
		if first.Second = !first.Second; first != second || !second.Second {
			t.Errorf("the copies of packet %d have %+v and %+v", i, o.sent[1][i], second)
		}
	}
	if !slices.Equal(o.sent[3], make([]ibfproto.Number, 4)) {
		t.Errorf("the plain copies have %v", o.sent[3])
	}
}

// halves splits a datagram in two fragments.
func halves(packet []byte, id uint8) (fragments [2][]byte) {
	flow, _ := ibfproto.ParseFlow(packet)
	for i, more := range []uint8{1, 0} {
		payload := packet[len(packet)-32:][16*i:][:16]
		if flow.Source.Is6() {
			fragments[i] = testpacket.IP(flow.Source, flow.Destination, header.IPv6FragmentHeader, append([]byte{flow.Protocol, 0, 0, uint8(16*i) | more, 0, 0, 0, id}, payload...))
			continue
		}
		fragments[i] = testpacket.IP(flow.Source, flow.Destination, flow.Protocol, payload)
		header.IPv4(fragments[i]).SetID(uint16(id))
		header.IPv4(fragments[i]).SetFlagsFragmentOffset(more, uint16(16*i))
	}
	return fragments
}

func TestFragmentsCountWithTheirDatagramsFlow(t *testing.T) {
	for _, host := range []string{"198.18.0.1", "[fd18::1]"} {
		o, one, other := newOrigin(), datagram(host+":1"), datagram(host+":2")
		a, b := halves(one, 1), halves(other, 2)
		o.write(one, a[0], b[0], a[1], b[1], other, one)
		o.expect(t, 1, [][3]uint32{{0, 0, 0}, {0, 0, 1}, {1, 0, 0}, {0, 0, 2}, {1, 0, 1}, {1, 0, 2}, {0, 0, 3}}...)
	}
}

func TestNumbersLeaveInOrderFromSeveralWriters(t *testing.T) {
	o, packet := newOrigin(), datagram("198.18.0.1:1")
	var writers sync.WaitGroup
	for range 4 {
		writers.Go(func() {
			for range 500 {
				o.write(packet)
			}
		})
	}
	writers.Wait()
	for i := range 2000 {
		if got := o.sent[1][i].Count; got != uint32(i) {
			t.Fatalf("packet %d has the count %d", i, got)
		}
	}
}

func FuzzNumbering(f *testing.F) {
	for _, from := range []string{"198.18.0.1:1", "[fd18::1]:1"} {
		f.Add(halves(datagram(from), 1)[0])
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		if _, sound := ibfproto.ParseFlow(packet); sound && len(packet) < 60_000 {
			o := newOrigin()
			o.write(packet, packet)
			o.expect(t, 2, [3]uint32{0, 0, 0}, [3]uint32{0, 0, 1})
		}
	})
}

func TestNumberingAnEstablishedFlowAllocatesNothing(t *testing.T) {
	var (
		batch   Batch
		packets stack.PacketBufferList
	)
	o, frames := newOrigin(), 0
	packets.PushBack(endpoint.Copy(datagram("198.18.0.1:1")))
	defer packets.Reset()
	allocations := testing.AllocsPerRun(100, func() {
		o.Originate(&batch, packets)
		o.Number(&batch, func(sent []Frame) { frames = len(sent) })
		batch.Reset()
	})
	if allocations > 0 || frames != 3 {
		t.Errorf("%v allocations for a packet in %d frames", allocations, frames)
	}
}
