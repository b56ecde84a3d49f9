package routing

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/internal/testpacket"
	"github.com/ibfgw/ibfgw/netstack"
)

// origin is routing and a maintained plugin, joined as a gateway joins them.
type origin struct {
	all      gateways
	topology *Topology
	members  map[netip.Addr][]linkstate.Member
	plugin   *netstack.Endpoint
	packets  [][]byte // one for each flow

	frames atomic.Int64
	skew   atomic.Int64
}

func newOrigin(b *testing.B, all gateways) *origin {
	o := &origin{all: all}
	o.plugin = netstack.New(o, 1400, netstack.Config{Now: func() time.Time { return time.Now().Add(time.Duration(o.skew.Load())) }})
	ctx, cancel := context.WithCancel(context.Background())
	var maintaining sync.WaitGroup
	maintaining.Go(func() { o.plugin.Maintain(ctx, o.Send) })
	b.Cleanup(func() {
		cancel()
		maintaining.Wait()
	})
	o.rebuild()
	return o
}

func (o *origin) Send(frames []netstack.Frame) { o.frames.Add(int64(len(frames))) }

func (o *origin) rebuild() {
	earlier := o.topology
	o.topology = Build(o.all[0].Run, o.all)
	o.topology.Succeed(earlier)
	o.publish(o.members)
}

func (o *origin) publish(members map[netip.Addr][]linkstate.Member) {
	o.members = members
	topology, hop := o.topology, &ibfproto.Hop{Origins: map[ibfproto.GatewayID]*ibfproto.Origin{}}
	for _, g := range o.all {
		hop.Origins[g.ID] = nil
	}
	o.plugin.SetRoutes(netstack.Routes{Hop: hop, Tree: func(flow ibfproto.Flow) *ibfproto.Tree { return topology.Tree(flow, members[flow.Destination]) }})
}

func (o *origin) join(members gateways) {
	o.publish(map[netip.Addr][]linkstate.Member{testFlow.Destination: members.members()})
}

func packetTo(group netip.Addr, port int) []byte {
	return testpacket.UDP(netip.AddrPortFrom(testFlow.Source, uint16(port)), netip.AddrPortFrom(group, 5000), nil)
}

// write returns how long the packet took.
func (o *origin) write(packet []byte) time.Duration {
	var list stack.PacketBufferList
	list.PushBack(endpoint.Copy(packet))
	defer list.Reset()
	began := time.Now()
	_, _ = o.plugin.WritePackets(list) // it never fails
	return time.Since(began)
}

// begin starts a flow, and returns how long its first packet took to leave.
func (o *origin) begin(packet []byte) time.Duration {
	began, before := time.Now(), o.frames.Load()
	for o.write(packet); o.frames.Load() == before; {
		time.Sleep(20 * time.Microsecond)
	}
	return time.Since(began)
}

func (o *origin) establish(packets [][]byte) {
	for some := range slices.Chunk(packets, 500) {
		o.packets = append(o.packets, some...)
		for _, packet := range slices.Concat(some, o.packets) { // or a long start would let the first ones lapse
			o.begin(packet)
		}
	}
}

func flowsTo(group netip.Addr, count int) (packets [][]byte) {
	for port := range count {
		packets = append(packets, packetTo(group, port+1))
	}
	return packets
}

// measure has the flows take turns to send 10,000 packets a second, through each change and for a second at least.
// A stall is the longest that the packets of one millisecond took.
func (o *origin) measure(b *testing.B, name string, change func(round int)) {
	b.Run(name, func(b *testing.B) {
		var stall, applying time.Duration
		round, turn := 0, 0
		for b.Loop() {
			round++
			change(round)
			began, applied := time.Now(), o.plugin.Applied()
			for applied != nil || time.Since(began) < time.Second {
				select {
				case <-applied:
					applying, applied = max(applying, time.Since(began)), nil
				case <-time.After(time.Millisecond):
				}
				var took time.Duration
				for range 10 {
					turn++
					took += o.write(o.packets[turn%len(o.packets)])
				}
				stall = max(stall, took)
			}
		}
		b.ReportMetric(stall.Seconds()*1000, "stall-ms")
		b.ReportMetric(applying.Seconds()*1000, "applied-ms")
	})
}

// BenchmarkOriginUnderChange is running flows while a member comes and goes, and while the key period ends.
func BenchmarkOriginUnderChange(b *testing.B) {
	for _, c := range []struct {
		shape           string
		gateways, flows int
	}{{"sparse", 100, 200}, {"mesh", 50, 200}, {"sparse", 1000, 100}, {"sparse", 100, 2000}, {"mesh", 50, 2000}, {"sparse", 1000, 1000}, {"sparse", 10_000, 100}} {
		b.Run(fmt.Sprintf("%s=%d/flows=%d", c.shape, c.gateways, c.flows), func(b *testing.B) {
			all := newGateways(c.gateways)
			if c.shape == "mesh" {
				all.meshed(0)
			} else {
				all.sparse()
			}
			o := newOrigin(b, all)
			o.join(all)
			o.establish(flowsTo(testFlow.Destination, c.flows))
			o.measure(b, "member", func(round int) { o.join(all[:len(all)-round%2]) })
			o.measure(b, "period", func(int) { o.endPeriod() })
		})
	}
}

// endPeriod moves the clock to the next period, in steps that leave every flow running. Upkeep gets no time to prepare.
func (o *origin) endPeriod() {
	period := func() ibfproto.Epoch { return ibfproto.Schedule{}.At(time.Now().Add(time.Duration(o.skew.Load()))) }
	for before := period(); period() == before; o.skew.Add(int64(5 * time.Second)) {
		for _, packet := range o.packets {
			o.write(packet)
		}
	}
	o.publish(o.members)
}

// BenchmarkOriginUnrelatedRecord is groups of 20 among 1,000 gateways, from an origin with a max_fanout of 2.
func BenchmarkOriginUnrelatedRecord(b *testing.B) {
	for _, groups := range []int{500, 5000} {
		b.Run(fmt.Sprint("groups=", groups), func(b *testing.B) {
			all, random := newGateways(1000).sparse(), rand.New(rand.NewPCG(2, 2))
			all[0].Terms.MaxFanout = 2
			o, members, everyone := newOrigin(b, all), map[netip.Addr][]linkstate.Member{}, all.members()
			var packets [][]byte
			for group := testFlow.Destination; len(packets) < groups; group = group.Next() {
				random.Shuffle(len(everyone), func(i, j int) { everyone[i], everyone[j] = everyone[j], everyone[i] })
				members[group], packets = slices.Clone(everyone[:20]), append(packets, packetTo(group, 1))
			}
			o.publish(members)
			o.establish(packets)
			o.measure(b, "join", func(int) { o.publish(members) })
			o.measure(b, "links", func(int) { o.rebuild() })
		})
	}
}

// BenchmarkOriginFirstPacket is a flow to everyone, whose tree is new too.
func BenchmarkOriginFirstPacket(b *testing.B) {
	for _, size := range []int{1000, 10_000} {
		b.Run(fmt.Sprint("gateways=", size), func(b *testing.B) {
			all := newGateways(size).sparse()
			o, port := newOrigin(b, all), 0
			o.join(all)
			for b.Loop() {
				b.StopTimer()
				o.rebuild()
				port++
				b.StartTimer()
				o.begin(packetTo(testFlow.Destination, port))
			}
		})
	}
}

// BenchmarkOriginManyFlows is a packet of each of many flows to 999 members, up to more than the cache holds.
func BenchmarkOriginManyFlows(b *testing.B) {
	for _, flows := range []int{250, 1500, 2500} {
		b.Run(fmt.Sprint("flows=", flows), func(b *testing.B) {
			all := newGateways(1000).sparse()
			o := newOrigin(b, all)
			o.join(all)
			o.establish(flowsTo(testFlow.Destination, flows))
			var took []time.Duration
			for b.Loop() {
				for _, packet := range o.packets {
					took = append(took, o.begin(packet))
				}
			}
			slices.Sort(took)
			b.ReportMetric(float64(len(o.plugin.Flows())), "cached")
			b.ReportMetric(took[len(took)/2].Seconds()*1e6, "median-µs")
			b.ReportMetric(took[len(took)*99/100].Seconds()*1e6, "p99-µs")
		})
	}
}
