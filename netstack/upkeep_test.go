package netstack_test

import (
	"bytes"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/internal/testpacket"
	"github.com/ibfgw/ibfgw/netstack"
)

// origin is a maintained endpoint at the root of a ternary tree, in a synctest bubble.
// Its routes answer only while the gate is open, so a packet that waited for them would hang the test.
type origin struct {
	*netstack.Endpoint
	hops    map[ibfproto.GatewayID]*ibfproto.Hop
	nodes   []ibfproto.Node
	gate    atomic.Pointer[chan struct{}]
	stop    func()
	epoch   ibfproto.Schedule
	mu      sync.Mutex
	frames  []netstack.Frame
	dropped map[ibfproto.Drop]int
}

func newOrigin(t *testing.T, gateways int) *origin {
	o := &origin{hops: map[ibfproto.GatewayID]*ibfproto.Hop{}, dropped: map[ibfproto.Drop]int{}}
	var config netstack.Config
	config.Dropped = func(reason ibfproto.Drop, _ ibfproto.GatewayID) {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.dropped[reason]++
	}
	o.Endpoint = netstack.New(o, 1400, config)
	for i := 1; i < gateways; i++ {
		key, neighbours := ibfproto.NewPairKey([]byte(fmt.Sprint(i))), []ibfproto.GatewayID{idOf((i - 1) / 3), idOf(3*i + 1), idOf(3*i + 2), idOf(3*i + 3)}
		o.nodes = append(o.nodes, ibfproto.Node{ID: idOf(i), Parent: neighbours[0], Deliver: true, Key: key, Neighbours: neighbours})
		o.hops[idOf(i)] = &ibfproto.Hop{Self: idOf(i), Neighbours: neighbours, Origins: map[ibfproto.GatewayID]*ibfproto.Origin{
			idOf(0): {Key: key, Sources: []netip.Prefix{netip.MustParsePrefix("198.18.0.1/32")}},
		}}
	}
	o.open()
	o.route(gateways - 1)
	ctx, cancel := context.WithCancel(context.Background())
	var maintaining sync.WaitGroup
	maintaining.Go(func() { o.Maintain(ctx, o.Send) })
	o.stop = func() {
		cancel()
		maintaining.Wait()
	}
	t.Cleanup(o.stop)
	synctest.Wait()
	return o
}

func (o *origin) Send(frames []netstack.Frame) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, frame := range frames {
		o.frames = append(o.frames, netstack.Frame{Neighbour: frame.Neighbour, Packet: bytes.Clone(frame.Packet)})
	}
}

func (o *origin) shut() { o.gate.Store(new(make(chan struct{}))) }

func (o *origin) open() {
	if gate := o.gate.Swap(nil); gate != nil {
		close(*gate)
	}
	synctest.Wait()
}

// route makes the first so many gateways the members.
func (o *origin) route(members int) {
	tree, known := &ibfproto.Tree{Origin: idOf(0), Nodes: o.nodes[:members]}, map[ibfproto.GatewayID]*ibfproto.Origin{}
	for id := range o.hops {
		known[id] = nil
	}
	o.SetRoutes(netstack.Routes{Hop: &ibfproto.Hop{Origins: known}, Schedule: o.epoch, Tree: func(ibfproto.Flow) *ibfproto.Tree {
		if gate := o.gate.Load(); gate != nil {
			<-*gate
		}
		return tree
	}})
}

func (o *origin) write(packets ...[]byte) {
	var batch stack.PacketBufferList
	for _, packet := range packets {
		batch.PushBack(endpoint.Copy(packet))
	}
	_, _ = o.WritePackets(batch) // it never fails
	batch.Reset()
}

// establish makes the flows running ones, and lets upkeep finish with them.
func (o *origin) establish(packets ...[]byte) {
	for range 2 {
		o.write(packets...)
		synctest.Wait()
	}
	o.delivered()
}

// delivered takes what has been sent through the hops, and returns what each member got.
func (o *origin) delivered() map[ibfproto.GatewayID][][]byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	got := map[ibfproto.GatewayID][][]byte{}
	var arrive func(from, at ibfproto.GatewayID, packet []byte)
	arrive = func(from, at ibfproto.GatewayID, packet []byte) {
		hop := netstack.New(nil, 1400, netstack.Config{Dropped: func(reason ibfproto.Drop, _ ibfproto.GatewayID) { o.dropped[reason]++ }})
		hop.SetRoutes(netstack.Routes{Hop: o.hops[at]})
		var b netstack.Batch
		defer b.Reset()
		hop.Relay(&b, []netstack.Frame{{Neighbour: from, Packet: bytes.Clone(packet)}})
		for _, buffer := range b.Delivered.AsSlice() {
			got[at] = append(got[at], bytes.Clone(new(endpoint.Flattener).Bytes(buffer)))
		}
		for _, next := range b.Frames {
			arrive(at, next.Neighbour, next.Packet)
		}
	}
	for _, frame := range o.frames {
		arrive(idOf(0), frame.Neighbour, frame.Packet)
	}
	o.frames = nil
	return got
}

// expect checks that the first so many gateways, and no others, have got just these packets.
func (o *origin) expect(t *testing.T, members int, packets ...[]byte) {
	t.Helper()
	got := o.delivered()
	for i := range members {
		if !slices.EqualFunc(got[idOf(i+1)], packets, bytes.Equal) {
			t.Fatalf("member %d got %d packets, want these %d in order; drops: %v", i+1, len(got[idOf(i+1)]), len(packets), o.dropped)
		}
	}
	if len(got) != members || len(o.dropped) > 0 {
		t.Fatalf("%d gateways got something, want %d; drops: %v", len(got), members, o.dropped)
	}
}

func (o *origin) shimBytes() (total int) {
	for _, part := range o.Flows()[0].Parts {
		total += len(part.Shim)
	}
	return total
}

func numbered(port uint16, number int) []byte {
	return testpacket.UDP(netip.AddrPortFrom(netip.MustParseAddr("198.18.0.1"), port), netip.MustParseAddrPort("239.1.2.3:5000"), []byte(fmt.Sprint(number)))
}

func TestARunningFlowKeepsItsShimsUntilTheirSuccessorsAreReady(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, packet := newOrigin(t, 30), packetFrom(1)
		o.establish(packet)
		o.shut()
		o.route(20)
		applied := o.Applied()
		synctest.Wait()
		o.write(packet)
		o.expect(t, 29, packet)
		select {
		case <-applied:
			t.Error("the routes count as applied too early")
		default:
		}
		o.open()
		<-applied
		o.write(packet)
		o.expect(t, 20, packet)
	})
}

func TestAFirstPacketLeavesAtOnceOnADraftThatIsThenShrunk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, packet := newOrigin(t, 50), packetFrom(1)
		o.write(packet)
		o.expect(t, 49, packet)
		draft := o.shimBytes()
		o.establish(packet)
		o.write(packet)
		if o.expect(t, 49, packet); o.shimBytes() >= draft {
			t.Errorf("a draft of %d bytes became %d", draft, o.shimBytes())
		}
	})
}

func TestTheNextPeriodsShimsAreReadyBeforeIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, packet := newOrigin(t, 30), packetFrom(1)
		o.establish(packet)
		for period := o.epoch.At(time.Now()); o.epoch.At(time.Now().Add(time.Second)) == period; time.Sleep(time.Second) {
			o.write(packet)
		}
		synctest.Wait()
		o.stop() // so that only what is ready can be used
		before, made := o.frames[len(o.frames)-1].Packet, o.Flows()[0].Parts[0].Shim
		o.frames = nil
		time.Sleep(time.Second)
		o.write(packet)
		if bytes.Equal(o.frames[len(o.frames)-1].Packet, before) {
			t.Error("the old shim is still in use")
		}
		if !bytes.Equal(o.Flows()[0].Parts[0].Shim, made) {
			t.Error("the packet had to wait for its shim to be made")
		}
		o.expect(t, 29, packet)
	})
}

func TestAJoinEncodesOnlyItsPartOfASplitTree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, packet := newOrigin(t, 600), packetFrom(1)
		o.route(598)
		o.establish(packet)
		before := o.Flows()[0].Parts
		o.route(599)
		synctest.Wait()
		made := slices.DeleteFunc(slices.Clone(o.Flows()[0].Parts), func(part ibfproto.Part) bool {
			return slices.ContainsFunc(before, func(old ibfproto.Part) bool { return &old.Shim[0] == &part.Shim[0] })
		})
		if len(before) < 5 || len(made) != 1 {
			t.Errorf("%d shims were made, beside %d", len(made), len(before))
		}
		o.write(packet)
		o.expect(t, 599, packet)
	})
}

func TestANewFlowInABigOverlayWaitsInOrderAndHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, running := newOrigin(t, 100), packetFrom(1)
		o.establish(running)
		o.shut()
		o.write(numbered(2, 0), running, numbered(2, 1))
		synctest.Wait()
		o.write(numbered(2, 2))
		o.expect(t, 99, running)
		o.open()
		o.write(numbered(2, 3))
		o.expect(t, 99, numbered(2, 0), numbered(2, 1), numbered(2, 2), numbered(2, 3))
	})
}

func TestWhatWaitsForShimsIsBoundedAndCounted(t *testing.T) {
	for name, packet := range map[string]func(int) []byte{
		"flows":   func(i int) []byte { return numbered(uint16(i), 0) },
		"packets": func(i int) []byte { return numbered(1, i) },
	} {
		synctest.Test(t, func(t *testing.T) {
			const count = 40_000
			o := newOrigin(t, 100)
			o.route(1)
			o.shut()
			for i := range count {
				o.write(packet(i))
			}
			o.open()
			if busy := o.dropped[netstack.DropEncodeBusy]; busy == 0 || len(o.frames) < 1000 || busy+len(o.frames) != count {
				t.Errorf("%s: of %d, %d were sent and %d counted", name, count, len(o.frames), busy)
			}
		})
	}
}

func TestFlowsThatOverfillTheCacheDoNotDisplaceEachOther(t *testing.T) {
	h := newHub(t, 3, netstack.Config{FlowCacheBytes: 50_000})
	const flows = 80
	for range 10 {
		h.trees = 0
		for port := range uint16(flows) {
			h.send(packetFrom(port))
		}
	}
	plugin := h.plugins[0]
	if cached := len(plugin.Flows()); cached >= flows || h.trees > flows/2 || plugin.Uncached() == 0 || len(h.delivered[2]) != 10*flows {
		t.Errorf("%d of %d flows are cached, yet a round encodes %d; %d are counted, and %d packets arrived", cached, flows, h.trees, plugin.Uncached(), len(h.delivered[2]))
	}

	h.now = h.now.Add(time.Minute)
	if h.send(packetFrom(flows)); plugin.Flows()[0].Flow.SourcePort != flows {
		t.Error("flows that have stopped keep out a new one")
	}
}
