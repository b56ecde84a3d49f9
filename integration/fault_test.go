package integration

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// The same faults with fast liveness settings are tested on a fake clock, in package gateway.
func TestDeliveryResumesOnAnotherPath(t *testing.T) {
	for name, test := range map[string]struct {
		fault   func(paris, madrid *lab.Site)
		allowed time.Duration
	}{
		"silent downstream": {func(paris, madrid *lab.Site) { paris.Internet().Silence(paris, madrid) }, 1500 * time.Millisecond},
		"silent upstream":   {func(paris, madrid *lab.Site) { paris.Internet().Silence(madrid, paris) }, 1500 * time.Millisecond},
		"silent both ways": {func(paris, madrid *lab.Site) {
			paris.Internet().Silence(paris, madrid)
			paris.Internet().Silence(madrid, paris)
		}, 1500 * time.Millisecond},
		"killed":  {func(paris, _ *lab.Site) { paris.Kill() }, 1500 * time.Millisecond},
		"stopped": {func(paris, _ *lab.Site) { paris.Stop() }, 0},
	} {
		t.Run(name, func(t *testing.T) {
			l, berlin, paris, milan, madrid := newSquare(t)
			for _, site := range l.Sites() {
				site.Unset("link_timeout")
			}
			l.Start()
			receiver, sender := join(berlin, group4, madrid)[0], berlin.Sender(group4)
			stop := sender.Stream()
			receiver.AwaitNumber(sender, 10)
			test.fault(paris, madrid)
			l.Await("the stream takes the other path", func() bool { return milan.Arrivals() > 20 })
			stop()
			receiver.AwaitNumber(sender, sender.Sent()-1)
			receiver.ExpectNoDuplicates(sender)

			lost := time.Duration(sender.Sent()-len(receiver.From(sender))) * lab.StreamInterval
			if t.Logf("%v of the stream was lost", lost); lost > test.allowed {
				t.Errorf("more than %v was lost", test.allowed)
			}
		})
	}
}

func TestAPartitionHeals(t *testing.T) {
	t.Parallel()
	l, sites := newLine(t, "berlin", "frankfurt", "paris", "madrid")
	berlin, frankfurt, paris, madrid := sites[0], sites[1], sites[2], sites[3]
	l.Start()
	leaver := join(berlin, group4, madrid)[0]
	heals := []func(){l.Internet().Silence(frankfurt, paris), l.Internet().Silence(paris, frankfurt)}
	l.Await("each side is alone", func() bool { return len(berlin.Status().Gateways) == 2 && len(madrid.Status().Gateways) == 2 })

	// Each side goes on working, and changes behind the other's back.
	berlin.Sender(group4).Deliver(10, join(berlin, group4, frankfurt)...)
	leaver.Leave()
	paris.AwaitMembers(group4.Addr())
	madrid.Stop()
	madrid.Start()
	joiner := join(paris, group6, madrid)[0]

	for _, heal := range heals {
		heal()
	}
	// Records from before the cut look like convergence too, so the news must arrive first.
	for _, site := range sites {
		site.AwaitMembers(group4.Addr(), frankfurt)
		site.AwaitMembers(group6.Addr(), madrid)
	}
	l.Converge()
	berlin.Sender(group6).Deliver(10, joiner)
}

func TestOverloadDoesNotMakeALinkFlap(t *testing.T) {
	l := lab.New(t)
	wan := l.Host("wan").Bridge("br0", false)
	hub, idle, paris := l.UnpluggedSite("hub"), l.UnpluggedSite("idle"), l.UnpluggedSite("paris")
	flooders := []*lab.Site{l.UnpluggedSite("one"), l.UnpluggedSite("two")}
	for _, site := range append(flooders, idle, paris) {
		wan.Plug(site.Dials(hub))
	}
	wan.Plug(hub)
	l.Start()
	// The socket is never read, so that the test's own work stays small.
	sink := netip.AddrPortFrom(group4.Addr(), 9)
	l.Must(ipv4.NewPacketConn(paris.ListenUDP(sink.Addr(), 1)).JoinGroup(nil, lab.UDPAddr(sink.Addr())))

	done := make(chan struct{}, len(flooders))
	for _, site := range flooders {
		site.AwaitMembers(sink.Addr(), paris)
		conn := site.ListenUDP(sink.Addr(), 0)
		go func() {
			for end, payload := time.Now().Add(4*time.Second), make([]byte, 1200); time.Now().Before(end); {
				_, _ = conn.WriteToUDPAddrPort(payload, sink)
			}
			done <- struct{}{}
		}()
	}
	for range flooders {
		<-done
	}

	lost := hub.Drops("socket_overflow") + paris.Drops("socket_overflow")
	for _, site := range l.Sites() {
		if lost += site.Drops("device_overflow"); strings.Contains(site.Gateway.Stderr(), "link down") {
			t.Errorf("a link of %s went down", site.Name)
		}
	}
	if lost == 0 {
		t.Error("no queue overflowed, so this was no overload")
	}
}
