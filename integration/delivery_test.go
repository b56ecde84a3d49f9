package integration

import (
	"bytes"
	"crypto/rand"
	"io"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestMembersGetEveryDatagramOnce(t *testing.T) {
	t.Parallel()
	e := newEurope(t)
	e.frankfurt.Env = []string{"GOMAXPROCS=8"} // and so with several sockets
	e.Start()
	for _, group := range groups {
		receivers := join(e.berlin, group, e.members...)
		var finishes []func()
		for _, origin := range []*lab.Site{e.berlin, e.warsaw, e.madrid} {
			origin.AwaitMembers(group.Addr(), e.members...)
			// From the very first datagram. madrid's own comes by the kernel's loopback, and only so.
			finishes = append(finishes, origin.Sender(group).StreamTo(receivers...))
		}
		sender := e.berlin.Sender(group)
		for _, sender.Size = range []int{lab.MinSize, 1200, 1372, 1373, 9000, 65_507} {
			sender.Deliver(40, receivers...)
		}
		for _, finish := range finishes {
			finish()
		}
		if from := receivers[0].From(sender)[0].From.Addr(); from != e.berlin.Overlay4 && from != e.berlin.Overlay6 {
			t.Errorf("berlin's datagrams come from %v", from)
		}
	}
	for _, site := range []*lab.Site{e.berlin, e.frankfurt, e.warsaw, e.paris, e.zurich, e.milan, e.madrid} {
		for _, reason := range []string{"bad_credential", "dead_end", "hop_limit", "not_member", "malformed", "link_replay", "link_unauthentic"} {
			if count := site.Drops(reason); count > 0 {
				t.Errorf("%s dropped %d as %s", site.Name, count, reason)
			}
		}
	}
}

func TestTheOriginSendsOneCopyAndBystandersGetNone(t *testing.T) {
	t.Parallel()
	e := newEurope(t)
	e.Start()
	receivers := join(e.berlin, group4, e.members...)
	// The search for each path's MTU sends big datagrams of its own.
	e.Await("warsaw knows its paths", func() bool {
		return e.berlin.LinkTo(e.warsaw).PathMTU == 1500 && e.zurich.LinkTo(e.warsaw).PathMTU == 1500
	})

	const count, size, ethernetHeader = 2000, 1200, 14
	var uplink, bigAtBystander, readable int
	stopWatching := e.Internet().AddFilter(func(p *lab.Packet) bool {
		if e.berlin.Sent(p) {
			uplink += ethernetHeader + len(p.Bytes)
		}
		if e.warsaw.Gets(p) && p.IsUDP() && len(p.Bytes) > size && len(p.Bytes) < size+200 && len(p.Bytes) != 1280 {
			bigAtBystander++
		}
		if bytes.Contains(p.Bytes, []byte(lab.Marker)) {
			readable++
		}
		return true
	})
	sender := e.berlin.Sender(group4)
	sender.Size = size
	sender.Deliver(count, receivers...)
	stopWatching()

	ratio := float64(uplink) / (count * size)
	t.Logf("the uplink carried %.3f times the payload", ratio)
	if ratio < 1 || ratio >= 1.2 {
		t.Errorf("the uplink carried %.3f times the payload, want from 1 to 1.2", ratio)
	}
	if arrivals := e.warsaw.Arrivals(); arrivals > 0 || bigAtBystander > 0 {
		t.Errorf("warsaw is off the tree, and got %d packets by its count and %d by the wire's", arrivals, bigAtBystander)
	}
	if readable > 0 {
		t.Errorf("%d underlay packets show the payload", readable)
	}
}

func TestJoinsAndLeavesTakeEffectInTime(t *testing.T) {
	e := newEurope(t)
	e.Start()
	for _, group := range groups {
		sender := e.berlin.Sender(group)
		stop := sender.Stream()
		receiver := e.madrid.Join("", group)
		joined := sender.Sent()
		receiver.AwaitNumber(sender, 0)
		if took := time.Duration(receiver.From(sender)[0].Number-joined) * lab.StreamInterval; took > time.Second {
			t.Errorf("%v: the join took %v", group, took)
		}

		receiver.Leave()
		arrivedAtLeave := e.madrid.Arrivals()
		e.berlin.AwaitMembers(group.Addr())
		unwanted := e.berlin.Drops("no_receivers")
		e.Await("berlin holds the stream back", func() bool { return e.berlin.Drops("no_receivers") > unwanted+20 })
		stop()
		if lasted := time.Duration(e.madrid.Arrivals()-arrivedAtLeave) * lab.StreamInterval; lasted > 3*time.Second {
			t.Errorf("%v: the stream went on for %v after the leave", group, lasted)
		}
	}
}

func TestNothingIsLostAcrossKeyPeriodsAndLinkKeys(t *testing.T) {
	e := newEurope(t)
	e.Set("key_period", "1s")
	e.Set("link_key_period", "300ms")
	e.Set("link_timeout", "3s") // keys move on with the probes
	e.Start()
	finish := e.berlin.Sender(group4).StreamTo(join(e.berlin, group4, e.members...)...)
	credentials, firstKey := map[string]bool{}, e.berlin.LinkTo(e.frankfurt).KeyUpdates
	e.Await("the shim has been made under five keys, and the link has had as many", func() bool {
		for _, flow := range e.berlin.Status().Flows {
			credentials[flow.Shims[0].Credential.Hex] = true
		}
		return len(credentials) >= 5 && e.berlin.LinkTo(e.frankfurt).KeyUpdates >= firstKey+5
	})
	finish()
}

func TestPingAndTCPWorkBetweenGateways(t *testing.T) {
	t.Parallel()
	e := newEurope(t)
	e.madrid.Set("offload", "false")
	e.Start()
	for _, far := range []*lab.Site{e.milan, e.madrid} {
		for _, address := range []netip.Addr{far.Overlay4, far.Overlay6} {
			ping(e.berlin.Host, address)
			echoOverTCP(e.berlin.Host, far.Host, address)
		}
	}
}

func ping(from *lab.Host, to netip.Addr) {
	from.TB.Helper()
	network, protocol, request, reply := "ip4:icmp", 1, icmp.Type(ipv4.ICMPTypeEcho), icmp.Type(ipv4.ICMPTypeEchoReply)
	if to.Is6() {
		network, protocol, request, reply = "ip6:ipv6-icmp", 58, ipv6.ICMPTypeEchoRequest, ipv6.ICMPTypeEchoReply
	}
	var conn net.PacketConn
	from.Do(func() (err error) {
		conn, err = net.ListenPacket(network, "")
		return err
	})
	defer func() { from.Must(conn.Close()) }()
	message, err := (&icmp.Message{Type: request, Body: &icmp.Echo{ID: 1, Data: make([]byte, 3000)}}).Marshal(nil)
	from.Must(err)
	_, err = conn.WriteTo(message, &net.IPAddr{IP: to.AsSlice()})
	from.Must(err)
	from.Must(conn.SetReadDeadline(time.Now().Add(lab.Patience)))
	for buffer := make([]byte, 4000); ; {
		n, sender, err := conn.ReadFrom(buffer)
		from.Must(err)
		if answer, err := icmp.ParseMessage(protocol, buffer[:n]); err == nil && answer.Type == reply && sender.String() == to.String() {
			return
		}
	}
}

func echoOverTCP(client, server *lab.Host, address netip.Addr) {
	client.TB.Helper()
	var (
		listener net.Listener
		conn     net.Conn
	)
	server.Do(func() (err error) {
		listener, err = net.ListenTCP("tcp", &net.TCPAddr{IP: address.AsSlice()})
		return err
	})
	defer func() { client.Must(listener.Close()) }()
	client.Do(func() (err error) {
		conn, err = net.DialTimeout("tcp", listener.Addr().String(), lab.Patience)
		return err
	})
	accepted, err := listener.Accept()
	client.Must(err)
	defer func() { _, _ = conn.Close(), accepted.Close() }()
	client.Must(conn.SetDeadline(time.Now().Add(lab.Patience)))

	sent := make([]byte, 1<<20)
	_, _ = rand.Read(sent)
	go func() { _, _ = io.Copy(accepted, accepted) }()
	go func() { _, _ = conn.Write(sent) }()
	echoed := make([]byte, len(sent))
	_, err = io.ReadFull(conn, echoed)
	client.Must(err)
	if !slices.Equal(sent, echoed) {
		client.TB.Errorf("TCP to %v was damaged", address)
	}
}

// Over veth, GSO and GRO are in use from socket to socket; the Internet of the other tests has neither.
func TestBurstsCrossWithOffloadsOnAndOff(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	wan := l.Host("wan").Bridge("br0", false)
	berlin, hub, paris, plain := l.UnpluggedSite("berlin"), l.UnpluggedSite("hub"), l.UnpluggedSite("paris"), l.UnpluggedSite("plain")
	for _, site := range []*lab.Site{berlin, paris, plain.Set("offload", "false")} {
		wan.Plug(site.Dials(hub))
	}
	wan.Plug(hub)
	l.Start()
	for _, group := range groups {
		receivers := join(berlin, group, paris, plain)
		plain.AwaitMembers(group.Addr(), paris, plain)
		for _, origin := range []*lab.Site{berlin, plain} {
			sender := origin.Sender(group)
			for _, sender.Size = range []int{64, 1200, 30_000} {
				sender.Deliver(min(300, 1_000_000/sender.Size), receivers...)
			}
		}
	}
	echoOverTCP(berlin.Host, paris.Host, paris.Overlay4)
	echoOverTCP(plain.Host, berlin.Host, berlin.Overlay6)
}

func TestABigTreeIsSplitAndStillExact(t *testing.T) {
	t.Parallel()
	e := newEurope(t)
	e.berlin.Set("max_shim", "32").Set("delete_used", "true").Set("trail", "true")
	e.Start()
	e.berlin.Sender(group4).Deliver(100, join(e.berlin, group4, e.members...)...)
	if shims := e.berlin.Status().Flows[0].Shims; len(shims) < 2 || e.warsaw.Arrivals() > 0 {
		t.Errorf("%d shims, and %d packets at warsaw", len(shims), e.warsaw.Arrivals())
	}
}
