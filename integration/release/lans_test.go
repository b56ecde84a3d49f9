package release

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

func TestBothVersionsElectOneForwarder(t *testing.T) {
	eachWayRound(t, func(t *testing.T, one, other version) {
		l := lab.New(t)
		origin, wires, host := l.Site("origin"), l.Host("switch").Bridge("br0", false), l.Host("host")
		wires.Attach(host, "eth0", "10.2.0.10/24")
		senior, junior := l.Site("senior", "10.2.0.0/24"), l.Site("junior", "10.2.0.0/24")
		senior.Program, junior.Program = one.ibfgw, other.ibfgw
		for i, site := range []*lab.Site{senior, junior} {
			wires.Attach(site.Dials(origin).Set("lan", "[eth1]").Host, "eth1", fmt.Sprintf("10.2.0.%d/24", 1+i))
		}
		elects := func(site, forwarder *lab.Site) {
			l.Await(site.Name+" elects "+forwarder.Name, func() bool { return site.Status().LANs[0].Forwarder == forwarder.Name })
		}
		l.Start(origin, senior)
		elects(senior, senior)
		l.Start(junior)
		elects(junior, senior)
		receiver, sender := host.Join("eth0", group4), origin.Sender(group4)
		origin.AwaitMembers(group4.Addr(), senior)
		sender.Deliver(50, receiver)
		elects(senior, senior)
		senior.ExpectNoProblems()
		junior.ExpectNoProblems()

		senior.Stop()
		origin.AwaitMembers(group4.Addr(), junior)
		sender.Deliver(50, receiver)
	})
}

// The cheapest way to the recent member leads through the release, which would refuse a granted source.
func TestGrantedSourcesGoRoundTheReleaseAndBroadcastsThroughIt(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, _ version) {
		l := lab.New(t)
		origin, old, camera := l.Site("origin"), l.Site("old"), l.Host("camera")
		recent, behind := l.Site("recent").Dials(old).DialsAt(origin, origin.Underlay4, 100), l.Site("behind").Dials(old)
		old.Dials(origin).Program = released.ibfgw
		origin.Set("lan", "[br0]").Bridge("br0", false, "100.64.0.1/24").Attach(camera, "eth0", "203.0.113.7/24")
		origin.Claims.Grants = testpki.Prefixes("0.0.0.0/0")
		origin.Certify(l.CA, pki.DefaultLifetime)
		origin.Set("broadcast", "[6112]")
		behind.Set("broadcast", "[6112]")
		l.Start()
		l.Await("the origin serves its LAN, and knows of the port", func() bool {
			status := origin.Status()
			return status.LANs[0].Forwarder == origin.Name && len(status.Broadcast) == 1 && len(status.Broadcast[0].Gateways) == 2
		})
		receivers := []*lab.Receiver{recent.Join("", group4), old.Join("", group4)}
		origin.AwaitMembers(group4.Addr(), recent, old)

		camera.Sender(group4).Via("eth0").Deliver(20, receivers[0])
		origin.AwaitProblem("outdated_peer", "old runs a release without source grants")
		if got := old.Arrivals(); got > 0 {
			t.Errorf("the release was sent %d packets that it would refuse", got)
		}
		origin.Sender(group4).Deliver(20, receivers...)
		origin.Sender(netip.MustParseAddrPort("198.18.0.255:6112")).Deliver(20, behind.Listen(netip.MustParseAddrPort("0.0.0.0:6112")))
	})
}
