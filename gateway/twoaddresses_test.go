package gateway

import (
	"net/netip"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/underlay/memnet"
)

func TestAPatientSenderLeavesAConnectionThatItsPeerHasReplaced(t *testing.T) {
	for range 4 { // the lot differs each time
		inWorld(t, func(w *world) {
			origin, member := w.add(), w.add()
			other := netip.MustParseAddr("10.0.9.9")
			w.network.AddAddress(netip.AddrPortFrom(other, DefaultPort), netip.AddrPortFrom(origin.address, DefaultPort))
			member.dial(origin, 0)
			origin.config.LinkTimeout, member.config.LinkTimeout = time.Minute, time.Minute
			w.start()
			viewer, s := member.view(testGroup), stream{group: testGroup, interval: 10 * ms, lasts: 5 * time.Second}
			time.Sleep(time.Second)
			w.setPath(origin, member, memnet.Path{Cut: true})
			member.config.Peers = []Peer{{Address: other.String()}}
			w.must(member.Reload(member.config))
			origin.play(s)
			if got := viewer.judge(s); got.Lost > 100 {
				t.Errorf("%+v", got)
			}
		})
	}
}

func TestTheCheapestAddressThatWorksIsUsed(t *testing.T) {
	for round := range 8 { // the lot differs each time
		inWorld(t, func(w *world) {
			origin, member := w.add(), w.add()
			metered := netip.MustParseAddr("10.0.9.9")
			w.network.AddAddress(netip.AddrPortFrom(metered, DefaultPort), netip.AddrPortFrom(member.address, DefaultPort))
			origin.config.Peers = []Peer{{Address: metered.String(), Cost: 50}, {Address: member.address.String(), Cost: 10}}
			if round%2 == 1 {
				origin.config.LinkTimeout, member.config.LinkTimeout = 30*time.Second, 30*time.Second
			}
			w.start()
			viewer := member.view(testGroup)
			expect := func(after time.Duration, address netip.Addr, cost int) {
				t.Helper()
				time.Sleep(after)
				if link := origin.link(member); link.Address != netip.AddrPortFrom(address, DefaultPort).String() || link.Cost != cost || member.link(origin).Cost != cost {
					t.Fatalf("the link is %+v, want %v at %d", link, address, cost)
				}
			}
			expect(3*time.Second, member.address, 10)
			w.setPath(origin, member, memnet.Path{Cut: true})
			origin.play(stream{group: testGroup, interval: 10 * ms, lasts: 2 * time.Second})
			expect(0, metered, 50)
			viewer.judge(stream{interval: ms})
			expect(time.Minute, metered, 50)

			s := stream{group: testGroup, interval: 10 * ms, lasts: 20 * time.Second}
			w.setPath(origin, member, memnet.Path{})
			origin.play(s)
			if expect(0, member.address, 10); !viewer.judge(s).whole() || origin.link(member).Sessions != 1 {
				t.Errorf("the return lost packets, or left %d sessions", origin.link(member).Sessions)
			}
		})
	}
}
