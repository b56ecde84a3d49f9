//go:build !race

package gateway

import (
	"math/rand/v2"
	"testing"
	"time"
)

// Each gateway checks each other's signatures, which takes minutes under the race detector.
func TestAtScaleTwoHundredGatewaysConverge(t *testing.T) {
	inWorld(t, func(w *world) {
		random := rand.New(rand.NewPCG(2, 200))
		w.add()
		for i := 1; i < 200; i++ {
			n, first := w.add(), random.IntN(i)
			if n.dial(w.nodes[first], 1+random.IntN(50)); i%3 == 0 && first > 0 {
				n.dial(w.nodes[random.IntN(first)], 1+random.IntN(50))
			}
		}
		w.start()
		var members []*member
		for _, n := range w.nodes[1:] {
			members = append(members, n.join(testGroup))
		}
		time.Sleep(time.Second)
		for _, n := range w.nodes {
			if topology := n.overlay.Topology(); len(topology.Gateways) != 200 {
				t.Fatalf("%s knows %d gateways", n.name, len(topology.Gateways))
			}
		}
		w.nodes[0].expectDelivery(1, members...)
	})
}
