package link

import (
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
	"github.com/ibfgw/ibfgw/gateway/internal/link/session"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay/memnet"
	"github.com/ibfgw/ibfgw/ibfproto"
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
		Converse: func(ibfproto.GatewayID) control.Conversation { return silence{} },
		Drops:    drops.New(), Problems: problems.NewBoard(log), Log: log,
	}, ca.Gateway(name), ca.Trust())
}

// run starts the manager, and discards the packets that arrive.
func run(t *testing.T, m *Manager) {
	for inlet := range m.Inlets() {
		go m.Arrivals(inlet)(func([]netstack.Frame) bool { return true })
	}
	m.Start()
	t.Cleanup(m.Stop)
}

func start(t *testing.T, transport underlay.Transport, ca *testpki.CA, name string, dials ...netip.AddrPort) *Manager {
	m := newManager(transport, ca, name)
	run(t, m)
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
		time.Sleep(session.HandshakeTimeout)
		target.mu.Lock()
		defer target.mu.Unlock()
		if len(target.pending) > 0 || len(target.connections) != 1 {
			t.Errorf("%d sources are pending, and %d session IDs are taken", len(target.pending), len(target.connections))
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
