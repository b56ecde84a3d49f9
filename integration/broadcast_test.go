package integration

import (
	"net/netip"
	"testing"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

const gamePort = 6112

func gameAt(address string) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr(address), gamePort)
}

func awaitBroadcast(site *lab.Site, sites int) {
	site.TB.Helper()
	site.Await(site.Name+" knows who lists the port", func() bool {
		ports := site.Status().Broadcast
		return len(ports) == 1 && len(ports[0].Gateways) == sites
	})
}

func TestBroadcastsToAListedPortCrossOnce(t *testing.T) {
	t.Parallel()
	n := newLANs(t, false)
	standby, madrid := n.addSecondGateway(), n.Site("madrid").Dials(n.berlin)
	for _, site := range []*lab.Site{n.berlin, n.paris, standby} {
		site.Set("broadcast", "[6112]")
	}
	here, there := lan1.host(n.docker, 10), lan2.host(n.wires, 10)
	n.start()
	n.Start(standby, madrid)
	awaitForwarder(n.paris, standby)
	awaitBroadcast(n.berlin, 3)
	awaitBroadcast(n.paris, 3)

	anywhere := gameAt("0.0.0.0")
	near, far, farGateway := here.Listen(anywhere), there.Listen(anywhere), n.paris.Listen(anywhere)
	bound := lan2.host(n.wires, 11).Listen(gameAt("10.2.0.255"))
	for _, test := range []struct {
		sender    *lab.Sender
		receivers []*lab.Receiver
	}{
		{here.Sender(gameAt("255.255.255.255")), []*lab.Receiver{near, far}},
		{here.Sender(gameAt("10.1.0.255")), []*lab.Receiver{near, far, bound}},
		{there.Sender(gameAt("10.2.0.255")), []*lab.Receiver{near, far, farGateway}},
		{n.berlin.Sender(gameAt("198.18.0.255")), []*lab.Receiver{near, far, bound}},
		{n.berlin.Sender(gameAt("255.255.255.255")).BoundTo("ibf0"), []*lab.Receiver{near, far}},
	} {
		for _, test.sender.Size = range []int{lab.MinSize, 4000} {
			test.sender.Deliver(10, test.receivers...)
		}
	}
	if got := madrid.Arrivals(); got > 0 {
		t.Errorf("madrid lists no port, and got %d packets", got)
	}
	for _, site := range n.Sites() {
		site.ExpectNoProblems()
	}
}

func TestABroadcastReachesTheFarGatewaysOwnHostOnce(t *testing.T) {
	t.Parallel()
	n := newLANs(t, false)
	madrid := n.Site("madrid").Dials(n.berlin).Set("mode", "tap")
	n.Set("broadcast", "[6112]")
	here := lan1.host(n.docker, 10)
	n.start()
	n.Start(madrid)
	awaitBroadcast(n.berlin, 3)
	anywhere := gameAt("0.0.0.0")
	receivers := []*lab.Receiver{n.berlin.Listen(anywhere), n.paris.Listen(anywhere), madrid.Listen(anywhere)}
	for _, address := range []string{"255.255.255.255", "10.1.0.255"} {
		here.Sender(gameAt(address)).Deliver(10, receivers...)
	}
	awaitBroadcast(madrid, 3)
	madrid.Sender(gameAt("198.18.0.255")).Deliver(10, receivers...)
}

func TestWhatTheConfigLeavesOutIsListedAndChatterIsNoAlarm(t *testing.T) {
	t.Parallel()
	n := newLANs(t, false)
	host := lan2.host(n.wires, 10)
	n.start()
	host.Sender(netip.MustParseAddrPort("224.0.0.251:5353")).Send(1)
	host.Join("eth0", netip.MustParseAddrPort("[ff02::fb]:5353"))
	listed := func(chatter bool) (uses []gateway.NotCarried) {
		for _, use := range n.paris.Status().NotCarried {
			if use.Chatter == chatter {
				uses = append(uses, use)
			}
		}
		return uses
	}
	n.Await("the chatter is listed", func() bool { return len(listed(true)) == 2 })
	expectDoctor(t, n.paris.Command("doctor"), 0, "ok    not carried")

	host.Sender(netip.MustParseAddrPort("224.0.1.129:319")).Send(1)
	host.Join("eth0", netip.MustParseAddrPort("[ff0e::181]:319"))
	host.Sender(gameAt("10.2.0.255")).Send(1)
	n.paris.Join("eth0", netip.MustParseAddrPort("225.1.1.1:5000")) // of which the gateway hears nothing
	n.Await("the rest is listed", func() bool { return len(listed(false)) == 3 })
	texts := []string{"10.2.0.10 on eth1 sends to 224.0.1.129, which is not in groups", "has joined ff0e::181", "broadcasts to UDP port 6112, which is not in broadcast"}
	expectText(t, "status", n.paris.Output("status"), "224.0.1.129", "ff0e::181", "6112")
	expectDoctor(t, n.paris.Command("doctor"), 0, append(texts, "has joined 225.1.1.1 on eth0")...)
	n.paris.ExpectNoProblems()

	const flood = 300
	for i := range flood {
		host.Sender(netip.AddrPortFrom(netip.AddrFrom4([4]byte{226, 0, byte(i >> 8), byte(i)}), 1)).Send(1)
	}
	n.Await("the flood is counted", func() bool { return n.paris.Drops("group_not_carried") >= flood })
	if got := len(listed(false)); got > 64 {
		t.Errorf("%d are listed", got)
	}
}

func TestAMasqueradedGroupComesFromTheGatewaysOwnAddress(t *testing.T) {
	t.Parallel()
	n := newLANs(t, false)
	n.Set("groups", `[224.0.0.251, "ff02::fb", 239.0.0.0/8, "ff05::/16"]`)
	n.paris.Set("masquerade", `[224.0.0.251, "ff02::fb", "ff05::1:3"]`)
	here, there := lan1.host(n.docker, 10), lan2.host(n.wires, 10)
	n.start()
	for text, want := range map[string]netip.Addr{
		"224.0.0.251:5353": lan2.address4(1), "[ff02::fb]:5353": linkLocalOf(n.paris.Host, "eth1"),
		group6.String(): netip.MustParseAddr("fd00:2::1"), group4.String(): lan1.address4(10),
	} {
		group := netip.MustParseAddrPort(text)
		receiver, sender := there.Join("eth0", group), here.Sender(group).Via("eth0")
		n.berlin.AwaitMembers(group.Addr(), n.paris)
		for _, sender.Size = range []int{lab.MinSize, 4000} {
			sender.Deliver(5, receiver)
		}
		if from := receiver.From(sender)[0].From; from.Addr().WithZone("") != want || from.Port() != sender.Port() {
			t.Errorf("%v came from %v, and not from %v with port %d", group, from, want, sender.Port())
		}
	}
}
