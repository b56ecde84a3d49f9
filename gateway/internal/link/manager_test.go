package link

import (
	"bytes"
	"context"
	"crypto/tls"
	"io"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay/memnet"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testpki"
	"github.com/ibfgw/ibfgw/netstack"
)

// silence is a conversation with nothing to say.
type silence struct{}

func (silence) Receive(context.Context, control.Message) {}
func (silence) Ready() <-chan struct{}                   { return nil }
func (silence) Next() (control.Message, bool)            { return control.Message{}, false }
func (silence) Close()                                   {}

func addressOf(n byte) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, n}), 4254)
}

func newManager(transport underlay.Transport, ca *testpki.CA, name string) *Manager {
	log := logrus.New()
	log.SetOutput(io.Discard)
	return NewManager(Config{
		Transport: transport, Timeout: time.Second, KeyUpdate: time.Minute, Now: time.Now,
		Receive: func([]netstack.Frame) {}, Converse: func(ibfproto.GatewayID) control.Conversation { return silence{} }, Changed: func() {},
		Drops: drops.New(), Problems: problems.NewBoard(log), Log: log,
	}, ca.Gateway(name), ca.Trust())
}

func start(t *testing.T, transport underlay.Transport, ca *testpki.CA, name string, dials ...netip.AddrPort) *Manager {
	m := newManager(transport, ca, name)
	m.Start()
	t.Cleanup(m.Stop)
	var targets []Target
	for _, address := range dials {
		targets = append(targets, Target{Host: address.Addr().String(), Port: address.Port(), Cost: 1})
	}
	m.SetTargets(targets)
	return m
}

func TestIdleStrangersCannotKeepAPeerOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, ca := memnet.New(), testpki.New(t)
		target, stranger := start(t, network.Listen(addressOf(1)), ca, "target"), network.Listen(addressOf(9))
		for range maxPending + 50 {
			if _, err := stranger.Dial(t.Context(), addressOf(1)); err != nil {
				t.Fatal(err)
			}
		}
		start(t, network.Listen(addressOf(2)), ca, "peer", addressOf(1))
		time.Sleep(time.Second)
		if refused := target.Drops.Get(drops.HandshakeLimit); len(target.Neighbours()) != 1 || refused != maxPending+50-maxPendingPerSource {
			t.Errorf("%d links, and %d connections refused", len(target.Neighbours()), refused)
		}
		time.Sleep(handshakeTimeout)
		target.mu.Lock()
		defer target.mu.Unlock()
		if len(target.pending) > 0 || len(target.sessionIDs) != 1 {
			t.Errorf("%d sources are pending, and %d session IDs are taken", len(target.pending), len(target.sessionIDs))
		}
	})
}

func TestOneIPv6HostCannotTakeEveryHandshake(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, ca := memnet.New(), testpki.New(t)
		target := start(t, network.Listen(addressOf(1)), ca, "target")
		for i := range maxPending {
			stranger := netip.AddrPortFrom(netip.AddrFrom16([16]byte{0: 0xfd, 15: byte(i)}), 4254)
			if _, err := network.Listen(stranger).Dial(t.Context(), addressOf(1)); err != nil {
				t.Fatal(err)
			}
		}
		start(t, network.Listen(addressOf(2)), ca, "peer", addressOf(1))
		if time.Sleep(time.Second); len(target.Neighbours()) != 1 {
			t.Error("the peer was kept out")
		}
	})
}

func TestAnotherLinkVersionIsRefusedByName(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, ca := memnet.New(), testpki.New(t)
		target := start(t, network.Listen(addressOf(1)), ca, "target")
		raw, err := network.Listen(addressOf(2)).Dial(t.Context(), addressOf(1))
		if err != nil {
			t.Fatal(err)
		}
		if tls.Client(raw, &tls.Config{NextProtos: []string{"ibfgw/2"}, InsecureSkipVerify: true}).Handshake() == nil {
			t.Fatal("the handshake went through")
		}
		synctest.Wait()
		if got := target.Problems.Current(); len(got) != 1 || !strings.Contains(got[0].Message, "ibfgw/2") || !strings.Contains(got[0].Message, "upgrade") {
			t.Errorf("the problems are %v", got)
		}
	})
}

// brokenGSO takes datagrams that the kernel would join, and loses them, as a faulty NIC does.
type brokenGSO struct{ underlay.Transport }

func (b brokenGSO) Send(datagrams []underlay.Datagram) int {
	for i, datagram := range datagrams {
		joins := func(j int) bool { return j >= 0 && j < len(datagrams) && !datagrams[j].Alone }
		if !joins(i) || !joins(i-1) && !joins(i+1) {
			b.Transport.Send([]underlay.Datagram{datagram})
		}
	}
	return 0
}

func TestGSOIsUsedOnlyWhereProbesShowThatItWorks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, ca := memnet.New(), testpki.New(t)
		faulty, sound := start(t, brokenGSO{network.Listen(addressOf(1))}, ca, "faulty"), start(t, network.Listen(addressOf(2)), ca, "sound", addressOf(1))
		time.Sleep(time.Second)
		frame := netstack.Frame{Neighbour: ibfproto.IDOf("sound"), Packet: bytes.Repeat([]byte{0x45}, 100)}
		faulty.Send([]netstack.Frame{frame, frame, frame})
		synctest.Wait()
		if got := sound.Links()[0].Received.Packets; got != 3 || !sound.table.Load().active[0].path.joined.Load() {
			t.Errorf("%d of 3 packets arrived, or the sound end does without GSO too", got)
		}
	})
}

// FuzzDatagram seals its inputs with the right key, so that they reach the parsers behind it.
func FuzzDatagram(f *testing.F) {
	pieces := piecesOf(bytes.Repeat([]byte{0x45}, 150), 100)
	f.Add(pieces[0], pieces[1])
	f.Add((&probe{hearing: true, urgent: true, largest: 65535, echo: -1}).appendTo(nil, 0), []byte{0x45})
	ca := testpki.New(f)
	m := newManager(memnet.New().Listen(addressOf(1)), ca, "fuzzed")
	peer, err := ca.Trust().Verify(ca.Gateway("peer").Chain, time.Now())
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		sender, _ := newPair()
		s := &session{manager: m, peer: peer, traffic: new(traffic), liveness: newLiveness(8, time.Now())}
		s.sealer.init(sender.secret, 1, time.Now())
		s.opener.init(sender.secret)
		s.path.init(addressOf(2).Addr())
		var in inbox
		sessions := &table{sessions: map[uint32]*session{sender.session: s}}
		for counter, plaintext := range [][]byte{first, second} {
			in.take(sessions, &underlay.Datagram{Remote: addressOf(2), Payload: bytes.Clone(plaintext)})
			in.take(sessions, &underlay.Datagram{Remote: addressOf(2), Payload: sender.seal(nil, uint64(counter), plaintext)})
		}
		total := 0
		for _, frame := range in.frames {
			total += len(frame.Packet)
		}
		if mtu := s.path.mtu(); total > len(first)+len(second) || mtu < 576 || mtu > maxPathMTU {
			t.Fatalf("%d bytes came out of %d, and the MTU is %d", total, len(first)+len(second), mtu)
		}
	})
}

// FuzzStream plays a certified peer that sends anything after the TLS handshake.
func FuzzStream(f *testing.F) {
	greeting := appendMessage(nil, encode(typeHello, hello{Instance: 1, Session: 1, TimeoutMS: 1000}))
	f.Add(appendMessage(bytes.Clone(greeting), encode(typeHeartbeat, heartbeat{ClockMS: -1 << 63, Cost: 5, Outdated: true})))
	f.Add(append(bytes.Clone(greeting), typeFarewell, 0, 0))
	f.Add(append(appendMessage(nil, encode(typeHello, hello{})), 15, 0, 1, 0))
	f.Fuzz(func(t *testing.T, stream []byte) {
		synctest.Test(t, func(t *testing.T) {
			network, ca := memnet.New(), testpki.New(t)
			target := start(t, network.Listen(addressOf(1)), ca, "target")
			raw, err := network.Listen(addressOf(2)).Dial(t.Context(), addressOf(1))
			if err != nil {
				t.Fatal(err)
			}
			conn := tls.Client(raw, (&security{ca.Gateway("peer"), ca.Trust()}).tlsConfig(time.Now(), func(*pki.Verified) {}))
			_, _ = conn.Write(stream[:min(len(stream), 30_000)]) // the target may hang up at any point
			if time.Sleep(2 * streamTimeout); len(target.Links()) > 0 {
				t.Fatalf("a silent peer still has a session: %+v", target.Links())
			}
		})
	})
}
