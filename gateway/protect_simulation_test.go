package gateway

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/underlay/memnet"
)

// TestProtectionOnRandomNetworks has one gateway crash or freeze, and come back, under a protected
// stream. Every other member must get all of it. -run 'TestProtectionOnRandomNetworks/seed=7$' replays one.
func TestProtectionOnRandomNetworks(t *testing.T) {
	for seed := range max(*seeds/16, 1) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			inWorld(t, func(w *world) { surviveOneFailure(w, rand.New(rand.NewPCG(uint64(seed), 1))) })
		})
	}
}

// growTwoConnected makes a ring, and adds paths between two of the gateways so far. Every network
// that no one gateway can split is made that way.
func growTwoConnected(w *world, random *rand.Rand) map[[2]*node]time.Duration {
	delays := map[[2]*node]time.Duration{}
	link := func(a, b *node) {
		if delays[[2]*node{a, b}]+delays[[2]*node{b, a}] == 0 {
			a.dial(b, 1+random.IntN(30))
			delays[[2]*node{a, b}] = time.Duration(1+random.IntN(4)) * ms
		}
	}
	addEar := func(from, to *node, gateways int) {
		for range gateways {
			next := w.add()
			link(from, next)
			from = next
		}
		link(from, to)
	}
	first := w.add()
	addEar(first, first, 2+random.IntN(3))
	for range 1 + random.IntN(3) {
		ends := random.Perm(len(w.nodes))
		addEar(w.nodes[ends[0]], w.nodes[ends[1]], random.IntN(3))
	}
	return delays
}

func surviveOneFailure(w *world, random *rand.Rand) {
	delays, order := growTwoConnected(w, random), random.Perm(len(w.nodes))
	shape := func() {
		for ends, delay := range delays {
			w.setPath(ends[0], ends[1], memnet.Path{Delay: delay})
		}
	}
	origin, ice := w.nodes[order[0]], map[*node]*freezer{}
	origin.config.Streams, origin.config.Trail, origin.config.KeyPeriod = protectAll, random.IntN(3) == 0, 2*time.Second
	for _, n := range w.nodes {
		ice[n], n.config.MaxFanout = n.freezable(), random.IntN(4)
	}
	shape()
	w.start()
	viewers := map[*node]*viewer{}
	for _, i := range order[1 : 3+random.IntN(len(order)-2)] {
		viewers[w.nodes[i]] = w.nodes[i].viewSoon(testGroup)
	}

	s := stream{group: testGroup, interval: 10 * ms, lasts: 5 * time.Second}
	crashes, away := random.IntN(2) == 0, time.Duration(100+random.IntN(2200))*ms
	origin.playDuring(s, func() {
		victim := busiestTransit(w, origin)
		delete(viewers, victim)
		if crashes {
			victim.crash()
			time.Sleep(away)
			shape()
			victim.start()
		} else {
			defer ice[victim].freeze(victim, delays)()
			time.Sleep(away)
		}
	}, func() {}, func() {})
	for n, v := range viewers {
		w.expectUnbroken(fmt.Sprintf("at %s, with a gateway away for %v (crashed: %t)", n.name, away, crashes), v, s)
	}
}

func busiestTransit(w *world, origin *node) (busiest *node) {
	flow, copies := origin.Status().Flows[0], map[string]int{}
	for _, branch := range append(flow.Tree, flow.SecondTree...) {
		copies[branch.From]++
	}
	for _, n := range w.nodes {
		if n != origin && (busiest == nil || copies[n.name] > copies[busiest.name]) {
			busiest = n
		}
	}
	return busiest
}
