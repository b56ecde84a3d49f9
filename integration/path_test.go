package integration

import (
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// narrow drops the site's big datagrams and sends no ICMP. It counts outer fragments.
// TCP is left alone, as if the narrow hop clamped its segment size.
func narrow(site *lab.Site, mtu int, fragments *int) (remove func()) {
	return site.Internet().AddFilter(func(p *lab.Packet) bool {
		if p.IsUDP() && p.SourcePort == 0 {
			*fragments++
		}
		return !p.IsUDP() || len(p.Bytes) <= mtu || !site.Sent(p) && !site.Gets(p)
	})
}

func awaitPathMTU(a, b *lab.Site, mtu int) {
	a.Await("both ends know the path's MTU", func() bool { return a.LinkTo(b).PathMTU == mtu && b.LinkTo(a).PathMTU == mtu })
}

func TestEverySizeCrossesANarrowPath(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	berlin, hub, wide, narrow4, narrow6 := l.Site("berlin"), l.Site("hub"), l.Site("wide"), l.Site("narrow4"), l.Site("narrow6")
	hub.Dials(berlin, wide, narrow4).DialsAt(narrow6, narrow6.Underlay6, 10)
	var fragments int
	removes := []func(){narrow(narrow4, 1280, &fragments), narrow(narrow6, 1280, &fragments)}
	l.Start()
	awaitPathMTU(hub, narrow4, 1280)
	awaitPathMTU(hub, narrow6, 1280)
	awaitPathMTU(hub, wide, 1500)

	// A datagram is cut at the device's MTU, so these give a last fragment of every length.
	// The link's unit tests split every size there is.
	var sizes []int
	for size := lab.MinSize; size <= 1500; size++ {
		sizes = append(sizes, size)
	}
	sizes = append(sizes, 2744, 2745, 9000, 32_768, 65_507)
	for _, group := range groups {
		receivers, sender := join(berlin, group, wide, narrow4, narrow6), berlin.Sender(group)
		for i, size := range sizes {
			sender.Size = size
			if sender.Send(1); i%32 == 0 || size > 1500 {
				for _, receiver := range receivers {
					receiver.AwaitNumber(sender, i)
				}
			}
		}
		for _, receiver := range receivers {
			receiver.ExpectRun(sender, 0, len(sizes))
		}
	}

	// The wide branch still gets each packet in one datagram.
	const size = 1300
	receivers, sender, whole := join(berlin, netip.AddrPortFrom(group4.Addr(), 5001), wide, narrow4, narrow6), berlin.Sender(netip.AddrPortFrom(group4.Addr(), 5001)), 0
	removes = append(removes, l.Internet().AddFilter(func(p *lab.Packet) bool {
		if wide.Gets(p) && p.IsUDP() && len(p.Bytes) > size {
			whole++
		}
		return true
	}))
	sender.Size = size
	sender.Deliver(50, receivers...)
	for _, remove := range removes {
		remove()
	}
	if fragments > 0 || whole < 50 {
		t.Errorf("%d outer fragments; %d of 50 packets reached the wide site whole", fragments, whole)
	}
}

func TestAPathThatNarrowsIsMeasuredAgain(t *testing.T) {
	t.Parallel()
	l, berlin, paris := newPair(t)
	l.Set("link_timeout", "3s") // the search goes at the pace of the probes
	l.Start()
	awaitPathMTU(berlin, paris, 1500)
	receiver, sender := join(berlin, group4, paris)[0], berlin.Sender(group4)
	sender.Size = 1350
	stop := sender.Stream()
	narrow(paris, 1111, new(int))
	l.Await("berlin finds the new MTU", func() bool { return berlin.LinkTo(paris).PathMTU == 1111 })
	stop()
	sender.Deliver(20, receiver)
	if strings.Contains(berlin.Gateway.Stderr(), "link down") {
		t.Error("the link went down")
	}
}

func TestALinkWorksFromBehindNATAndHeals(t *testing.T) {
	t.Parallel()
	l, berlin, hidden := newPair(t)
	nat := l.Internet().AddNAT(hidden, netip.MustParseAddr("192.0.2.200"))
	l.Start()
	inward, outward := berlin.Sender(group4), hidden.Sender(group6)
	inside, outside := join(berlin, group4, hidden)[0], join(hidden, group6, berlin)[0]
	inward.Deliver(10, inside)
	outward.Deliver(10, outside)

	// The data path follows a new mapping by itself.
	before := berlin.LinkTo(hidden).Address
	nat.Forget(unix.IPPROTO_UDP)
	l.Await("berlin follows the new mapping", func() bool { return berlin.LinkTo(hidden).Address != before })
	inward.Deliver(10, inside)
	outward.Deliver(10, outside)
	if strings.Contains(hidden.Gateway.Stderr(), "link down") {
		t.Error("the link went down")
	}

	// The control stream cannot, and is dialled again.
	nat.Forget(unix.IPPROTO_UDP)
	nat.Forget(unix.IPPROTO_TCP)
	l.Await("the link is made anew", func() bool {
		return strings.Count(hidden.Gateway.Stderr(), "link up") == 2 && berlin.LinkTo(hidden).Sessions == 1
	})
	l.Converge()
	inward.Deliver(10, inside)
	outward.Deliver(10, outside)
}

func TestDSCPIsCopiedOutward(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	berlin, hub, paris := l.Site("berlin"), l.Site("hub"), l.Site("paris")
	hub.Dials(berlin).DialsAt(paris, paris.Underlay6, 10)
	l.Start()
	const expedited, ecn, size = 0xb8, 0x02, 555
	for _, group := range groups {
		receiver, sender := join(berlin, group, paris)[0], berlin.Sender(group)
		if sender.Size = size; group == group4 {
			l.Must(ipv4.NewPacketConn(sender.Conn).SetTOS(expedited | ecn))
		} else {
			l.Must(ipv6.NewPacketConn(sender.Conn).SetTrafficClass(expedited | ecn))
		}
		marked := 0
		remove := l.Internet().AddFilter(func(p *lab.Packet) bool {
			class := p.Bytes[1]
			if p.Source.Is6() {
				class = p.Bytes[0]<<4 | p.Bytes[1]>>4
			}
			if class == expedited {
				marked += len(p.Bytes) / size // two may share a datagram
			}
			return true
		})
		sender.Deliver(10, receiver)
		if remove(); marked != 20 {
			t.Errorf("%v: %d datagrams were marked, want 10 on each link", group, marked)
		}
	}
}

func TestBlockedUDPIsNamed(t *testing.T) {
	t.Parallel()
	l, berlin, paris := newPair(t)
	l.Set("tcp_fallback", "false")
	unblock := l.Internet().AddFilter(func(p *lab.Packet) bool { return !p.IsUDP() })
	berlin.Start()
	paris.Start()
	const text = "TCP connects but UDP is blocked"
	for _, site := range []*lab.Site{berlin, paris} {
		site.Gateway.AwaitOutput(text)
		if status := site.Output("status"); !strings.Contains(status, text) || site.Status().Links[0].State != "udp_blocked" {
			t.Errorf("the status of %s is:\n%s", site.Name, status)
		}
	}
	if doctor := paris.Command("doctor"); doctor.Wait() == 0 || !strings.Contains(doctor.Stdout(), "cure:  allow UDP") {
		t.Errorf("the doctor says:\n%s", doctor.Stdout())
	}
	unblock()
	l.Converge()
	if problems := berlin.Status().Problems; len(problems) > 0 {
		t.Errorf("these still stand: %v", problems)
	}
}

func TestAPeerAddressInsideTheOverlayIsRefused(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	// madrid's network would pull berlin's link with paris into the overlay.
	berlin, paris := l.Site("berlin"), l.Site("paris")
	madrid := l.Site("madrid", "10.3.0.0/16", "192.0.2.2/31")
	berlin.Dials(paris)
	paris.Dials(madrid)
	berlin.DialsAt(madrid, madrid.Overlay4, 10).WriteConfig()
	if check := berlin.Command("check"); check.Wait() == 0 || !strings.Contains(check.Stderr(), "routed into our own device") {
		t.Errorf("check says %q", check.Stderr())
	}
	berlin.Forgets(madrid)
	l.Start()
	berlin.AwaitProblem("route", "192.0.2.2/31 is not routed to the overlay")
	berlin.Sender(group4).Deliver(10, join(berlin, group4, madrid)...)

	inside := netip.MustParseAddr("10.3.0.1")
	if device := berlin.RoutedTo(inside); device != "ibf0" {
		t.Errorf("madrid's other network is routed to %q", device)
	}
	berlin.DialsAt(madrid, inside, 10).Reload()
	berlin.AwaitProblem("dial_failed", "10.3.0.1 is routed into our own device")
}

func TestLossDoesNotMakeALinkFlap(t *testing.T) {
	l, berlin, paris := newPair(t)
	berlin.Unset("link_timeout")
	paris.Unset("link_timeout")
	l.Start()
	receiver, sender := join(berlin, group4, paris)[0], berlin.Sender(group4)
	l.Internet().AddFilter(func(*lab.Packet) bool { return rand.Float64() >= 0.05 })
	stop := sender.Stream()
	receiver.AwaitNumber(sender, 800)
	stop()
	if resends, log := berlin.LinkTo(paris).Resends, berlin.Gateway.Stderr()+paris.Gateway.Stderr(); resends < 5 || strings.Contains(log, "link down") {
		t.Errorf("%d of 800 were sent again, and the logs say:\n%s", resends, log)
	}
}
