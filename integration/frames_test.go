package integration

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/testpacket"
)

func TestFramesAreTakenAsSwitchesAndAccessPointsSendThem(t *testing.T) {
	t.Parallel()
	n := newLANs(t, false)
	host := lan2.host(n.wires, 10)
	wire, gateway := host.Wire("eth0"), n.paris.Link("eth1").Attrs().HardwareAddr
	n.start()
	for _, group := range groups {
		receiver := join(n.paris, group, n.berlin)[0]
		from := netip.AddrPortFrom(netip.MustParseAddr(pick(group.Addr(), "10.2.0.10", "fd00:2::10")), 1)
		good, bad := host.Sender(group), host.Sender(group)
		frame := func(s *lab.Sender) lab.Ethernet {
			return wire.Frame(group.Addr(), testpacket.UDP(from, group, s.Next()))
		}

		wire.Send(frame(bad).Tagged(0, 7))
		wire.Send(frame(bad).To([]byte{2, 0, 0, 0, 0, 1})) // another station's
		if group.Addr().Is4() {
			damaged := frame(bad)
			damaged.Payload()[10]++
			// Straight from the switch, which might check the sum itself.
			n.wires.Wire("br0p1").Send(damaged)
		}
		wire.Send(frame(good).Tagged(5, 0))
		wire.Send(frame(good).To(gateway))
		wire.Send(frame(good).To(gateway).Tagged(0, 0))
		receiver.AwaitNumber(good, 2)
		receiver.ExpectRun(good, 0, 3)
		if got := receiver.From(bad); len(got) > 0 {
			t.Errorf("frame %d to %v was not for us, and has crossed", got[0].Number, group)
		}
	}
	if got := n.paris.Drops("malformed"); got != 1 {
		t.Errorf("a wrong header checksum was counted %d times", got)
	}
}

func TestTheGatewaysOwnHostHearsWhatItsSiteSends(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"tun", "tap"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			n := newLANs(t, false)
			host := lan2.host(n.wires, 10)
			n.paris.Sysctl("ipv4/conf/all/rp_filter=1")
			n.paris.Sysctl("ipv4/conf/default/rp_filter=1")
			n.paris.Set("mode", mode).Set("publish", `[{listen: 6004, group: "239.1.2.3:5000"}, {listen: 6006, group: "[ff05::1:3]:5000"}]`)
			n.start()
			for _, group := range groups {
				receiver := join(n.berlin, group, n.paris)[0]
				host.Sender(group).Deliver(10, receiver)
				n.paris.Sender(netip.MustParseAddrPort(pick(group.Addr(), "127.0.0.1:6004", "127.0.0.1:6006"))).Deliver(10, receiver)
				n.paris.Output("send", group.String(), "--count", "1")
				n.Await("what the command sent has come", func() bool { return len(receiver.Others()) == 1 })
			}
		})
	}
}

// The switch's port has a carrier at once, and forwards later, as with spanning tree.
func TestAStreamIsBackSoonAfterTheLANsCable(t *testing.T) {
	t.Parallel()
	n := newLANs(t, false)
	host := lan2.host(n.wires, 10)
	n.start()
	streams := map[*lab.Sender]*lab.Receiver{}
	var clock *lab.Sender
	for _, group := range groups {
		receiver := host.Join("eth0", group)
		n.berlin.AwaitMembers(group.Addr(), n.paris)
		clock = n.berlin.Sender(group)
		clock.Deliver(1, receiver)
		clock.Stream()
		streams[clock] = receiver
	}
	port := n.wires.Link("br0p1")
	n.Must(n.wires.Netlink.LinkSetDown(port))
	n.Must(n.wires.Netlink.LinkSetNoMaster(port))
	n.Await("paris has lost its LAN", func() bool { return !n.paris.Status().LANs[0].Up })
	n.Must(n.wires.Netlink.LinkSetUp(port))
	n.Await("paris has a carrier", func() bool { return n.paris.Status().LANs[0].Up })
	clock.AwaitStreamed(2 * time.Second)
	n.Must(n.wires.Netlink.LinkSetMaster(port, n.wires.Link("br0")))
	forwarding := time.Now()
	for sender, receiver := range streams {
		receiver.AwaitNumber(sender, sender.Sent())
		arrivals := receiver.From(sender)
		first := arrivals[slices.IndexFunc(arrivals, func(a lab.Arrival) bool { return a.At.After(forwarding) })]
		if out := first.At.Sub(forwarding); out > 5*time.Second {
			t.Errorf("the stream was back %v after the port", out)
		}
	}
}

func TestUnicastToASiteThatIsGoneIsRefusedAtOnce(t *testing.T) {
	t.Parallel()
	l, berlin, paris := newPair(t)
	l.Start()
	paris.Stop()
	l.Await("paris is gone", func() bool { return len(berlin.Status().Gateways) == 1 })
	for _, address := range []netip.Addr{paris.Overlay4, paris.Overlay6} {
		err := berlin.Try(func() error {
			_, err := net.DialTimeout("tcp", netip.AddrPortFrom(address, 80).String(), lab.Patience)
			return err
		})
		if !errors.Is(err, syscall.EHOSTUNREACH) {
			t.Errorf("dialling %v: %v", address, err)
		}
	}
}

func TestACopiedHelloSwaysNoElection(t *testing.T) {
	t.Parallel()
	const helloType, connectedSince, unsignedLen = 0x88b5, 20, 28
	n := newLANs(t, false)
	standby, host := n.addSecondGateway(), lan2.host(n.wires, 10)
	wire := host.Wire("eth0")
	n.start()
	n.Start(standby)
	awaitForwarder(n.paris, n.paris, standby)
	receiver := host.Join("eth0", group4)
	n.berlin.AwaitMembers(group4.Addr(), n.paris)
	hellosOf := func(site *lab.Site) []lab.Ethernet {
		station := site.Link("eth1").Attrs().HardwareAddr
		return wire.Heard(func(f lab.Ethernet) bool { return f.EtherType() == helloType && f.IsFrom(station) })
	}

	// The standby's hello is made to look senior, which would silence the forwarder.
	sender := n.berlin.Sender(group4)
	finish := sender.StreamTo(receiver)
	for range 5 {
		hellos := hellosOf(standby)
		forged := slices.Clone(hellos[len(hellos)-1])
		copy(forged.Payload()[connectedSince:], []byte{0, 0, 0, 0, 0, 0, 0, 1})
		copy(forged[6:], wire.Station)
		wire.Send(forged)
		wire.Send(forged[:len(forged)-len(forged.Payload())+unsignedLen]) // as the first release would send it
		sender.AwaitStreamed(100 * time.Millisecond)
	}
	finish()
	n.paris.AwaitProblem("forgery", net.HardwareAddr(wire.Station).String())

	// The forwarder's hellos are played again after its cable is pulled, which would keep the standby silent.
	recording := hellosOf(n.paris)
	n.Must(n.wires.Netlink.LinkSetDown(n.wires.Link("br0p1")))
	n.Await("the standby takes over", func() bool {
		for _, hello := range recording[len(recording)-3:] {
			wire.Send(hello)
		}
		return standby.Status().LANs[0].Forwarder == standby.Name
	})
}
