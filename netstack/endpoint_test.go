package netstack_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/refs"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/link/ethernet"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/internal/testpacket"
	"github.com/ibfgw/ibfgw/netstack"
)

// TestMain has gVisor track every reference that the tests and the examples take.
func TestMain(m *testing.M) {
	refs.SetLeakMode(refs.LeaksPanic)
	code := m.Run()
	refs.DoLeakCheck()
	os.Exit(code)
}

// hub is an Ethernet on which every station sees every frame. Its gateways are in a line,
// each hop but the first delivers, and gateway 0 is the origin.
type hub struct {
	ports     []*channel.Endpoint
	plugins   []*netstack.Endpoint
	tree      *ibfproto.Tree
	trees     int // that the origin has asked for
	now       time.Time
	delivered map[int][][]byte
	drops     map[ibfproto.Drop]int
}

func idOf(i int) ibfproto.GatewayID { return ibfproto.IDOf(fmt.Sprint(i)) }

func newHub(t *testing.T, size int, config netstack.Config) *hub {
	h := &hub{tree: &ibfproto.Tree{Origin: idOf(0)}, now: time.Unix(1e9, 0), delivered: map[int][][]byte{}, drops: map[ibfproto.Drop]int{}}
	config.Now = func() time.Time { return h.now }
	config.Dropped = func(reason ibfproto.Drop, _ ibfproto.GatewayID) { h.drops[reason]++ }
	for i := range size {
		port := channel.New(8, 1500, netstack.LinkAddress(idOf(i)))
		plugin := netstack.Wrap(ethernet.New(port), config)
		t.Cleanup(plugin.Close)
		h.ports, h.plugins = append(h.ports, port), append(h.plugins, plugin)
		if i == 0 {
			continue
		}
		key, neighbours := ibfproto.NewPairKey([]byte{byte(i)}), []ibfproto.GatewayID{idOf(i - 1), idOf(i + 1)}
		h.tree.Nodes = append(h.tree.Nodes, ibfproto.Node{ID: idOf(i), Parent: idOf(i - 1), Deliver: i > 1, Key: key, Neighbours: neighbours})
		plugin.SetRoutes(netstack.Routes{Hop: &ibfproto.Hop{Self: idOf(i), Neighbours: neighbours, Origins: map[ibfproto.GatewayID]*ibfproto.Origin{
			idOf(0): {Key: key, Sources: []netip.Prefix{netip.MustParsePrefix("198.18.0.1/32")}},
		}}})
		if i > 1 { // pure transit needs no stack
			plugin.Attach(endpoint.Receiver(func(packets stack.PacketBufferList) {
				for _, packet := range packets.AsSlice() {
					h.delivered[i] = append(h.delivered[i], bytes.Clone(new(endpoint.Flattener).Bytes(packet)))
				}
			}))
		}
	}
	h.setRoutes()
	return h
}

func (h *hub) setRoutes() {
	h.plugins[0].SetRoutes(netstack.Routes{Tree: func(ibfproto.Flow) *ibfproto.Tree { h.trees++; return h.tree }})
}

func packetFrom(port uint16) []byte {
	return testpacket.UDP(netip.AddrPortFrom(netip.MustParseAddr("198.18.0.1"), port), netip.MustParseAddrPort("239.1.2.3:5000"), []byte("hello"))
}

// send writes a batch at the origin, and repeats frames until the Ethernet is quiet.
func (h *hub) send(packets ...[]byte) {
	var batch stack.PacketBufferList
	for _, packet := range packets {
		batch.PushBack(endpoint.Copy(packet))
	}
	_, _ = h.plugins[0].WritePackets(batch) // it never fails
	batch.Reset()
	for from, port := range h.ports {
		for frame := port.Read(); frame != nil; frame = port.Read() {
			for to, other := range h.ports {
				if to != from {
					copied := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: frame.ToBuffer()})
					other.InjectInbound(tcpip.NetworkProtocolNumber(0), copied)
					copied.DecRef()
				}
			}
			frame.DecRef()
		}
	}
}

func (h *hub) shim() ibfproto.Shim { return h.plugins[0].Flows()[0].Parts[0].Shim }

func TestWrappedEndpointsInsertForwardAndStrip(t *testing.T) {
	h := newHub(t, 4, netstack.Config{})
	sent := [][]byte{packetFrom(1), packetFrom(2), packetFrom(1)}
	h.send(sent...)
	if want := fmt.Sprint(map[int][][]byte{2: sent, 3: sent}); fmt.Sprint(h.delivered) != want || len(h.drops) > 0 {
		t.Errorf("delivered %v, dropped %v", h.delivered, h.drops)
	}
	if mtu := h.plugins[0].MTU(); mtu+ibfproto.DefaultMaxShim != ethernet.New(h.ports[0]).MTU() {
		t.Errorf("an MTU of %d leaves no room for the shim", mtu)
	}
}

func TestEveryDropIsReported(t *testing.T) {
	h := newHub(t, 3, netstack.Config{Stages: []netstack.Stage{sizeLimit(1000), sizeLimit(500)}})
	h.send([]byte("no IP packet"), testpacket.IP(netip.MustParseAddr("198.18.0.1"), netip.MustParseAddr("239.1.2.3"), 1, make([]byte, 600)))
	h.tree = &ibfproto.Tree{Origin: h.tree.Origin, Nodes: []ibfproto.Node{h.tree.Nodes[0]}}
	h.tree.Nodes[0].Deliver = true // at the gateway that has no stack
	h.setRoutes()
	h.send(packetFrom(1), packetFrom(1), packetFrom(1), packetFrom(1), packetFrom(1), packetFrom(1), packetFrom(1), packetFrom(1), packetFrom(1))
	h.tree.Nodes[0].Key = nil
	h.send(packetFrom(2))
	h.tree = nil
	h.send(packetFrom(3))
	want := map[ibfproto.Drop]int{
		ibfproto.DropMalformed: 1, "size_limit": 1, netstack.DropLinkRefused: 1, netstack.DropDetached: 8, netstack.DropEncodeFailed: 1, netstack.DropNoReceivers: 1,
	}
	if fmt.Sprint(h.drops) != fmt.Sprint(want) {
		t.Errorf("got %v, want %v", h.drops, want)
	}
}

func TestShimsAreMadeAgainOnlyWhenTheTreeOrTheKeyChanges(t *testing.T) {
	h := newHub(t, 4, netstack.Config{})
	h.send(packetFrom(1))
	first := h.shim()
	if h.send(packetFrom(1)); h.trees != 1 {
		t.Errorf("the origin asked for %d trees for one flow", h.trees)
	}

	h.tree = &ibfproto.Tree{Origin: h.tree.Origin, Nodes: h.tree.Nodes}
	h.setRoutes()
	if h.send(packetFrom(1)); h.trees != 2 || &h.shim()[0] != &first[0] {
		t.Error("an equal tree was not asked for, or was encoded again")
	}

	h.now = h.now.Add(3 * ibfproto.DefaultKeyPeriod)
	h.send(packetFrom(1))
	h.tree = &ibfproto.Tree{Origin: h.tree.Origin, Nodes: h.tree.Nodes[:2]}
	h.setRoutes()
	h.send(packetFrom(1))
	if len(h.delivered[2]) != 5 || len(h.delivered[3]) != 4 || h.plugins[0].Flows()[0].Packets != 5 {
		t.Errorf("the members got %d and %d packets; drops: %v", len(h.delivered[2]), len(h.delivered[3]), h.drops)
	}
}

func TestTheFlowCacheIsBounded(t *testing.T) {
	h := newHub(t, 3, netstack.Config{FlowCacheBytes: 50_000})
	for port := range uint16(1000) {
		h.send(packetFrom(1), packetFrom(port+2))
	}
	flows := h.plugins[0].Flows()
	if len(flows) > 100 || len(flows) < 20 || flows[1].Packets != 1000 || len(h.delivered[2]) != 2000 {
		t.Errorf("%d flows are cached, the busy one with %d packets; %d arrived", len(flows), flows[1].Packets, len(h.delivered[2]))
	}
}
