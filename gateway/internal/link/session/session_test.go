package session

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay/memnet"
	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

// script is a conversation that says what it is given, and keeps what it hears.
type script struct{ toSay, heard []control.Message }

func (s *script) Receive(_ context.Context, m control.Message) {
	s.heard = append(s.heard, control.Message{Type: m.Type, Body: bytes.Clone(m.Body)})
}
func (*script) Ready() <-chan struct{} { return nil }
func (*script) Close()                 {}
func (s *script) Next() (m control.Message, ok bool) {
	if ok = len(s.toSay) > 0; ok {
		m, s.toSay = s.toSay[0], s.toSay[1:]
	}
	return m, ok
}

func connect(t *testing.T) (dialled, accepted net.Conn) {
	network := memnet.New()
	near, far := network.Listen(netip.MustParseAddrPort("10.0.0.1:1")), network.Listen(netip.MustParseAddrPort("10.0.0.2:1"))
	go func() { dialled, _ = near.Dial(t.Context(), far.Addr()) }()
	accepted, _ = far.Accept()
	synctest.Wait()
	return dialled, accepted
}

func configOf(ca *testpki.CA, name string, dialled bool, hello Hello) Config {
	return Config{Security: &Security{ca.Gateway(name), ca.Trust()}, Dialled: dialled, Hello: func(*pki.Verified) Hello { return hello }, Now: time.Now}
}

func openPair(t *testing.T, diallers Hello) (dialler, acceptor *Session) {
	ca := testpki.New(t)
	near, far := connect(t)
	var nearErr error
	go func() { dialler, nearErr = Open(t.Context(), near, configOf(ca, "dialler", true, diallers)) }()
	acceptor, farErr := Open(t.Context(), far, configOf(ca, "acceptor", false, Hello{}))
	if synctest.Wait(); nearErr != nil || farErr != nil {
		t.Fatal(nearErr, farErr)
	}
	return dialler, acceptor
}

func TestBothEndsAgree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, a := openPair(t, Hello{Instance: 7, Cost: 3, Can: capability.List{"teleport", "\a"}, Version: "v9"})
		if d.Rank != a.Rank || !bytes.Equal(d.SendingSecret, a.ReceivingSecret) || !bytes.Equal(d.ReceivingSecret, a.SendingSecret) || bytes.Equal(d.SendingSecret, d.ReceivingSecret) {
			t.Errorf("the dialler has %+v, and the acceptor %+v", d.Agreement, a.Agreement)
		}
		if a.Peer.Name != "dialler" || a.Theirs.Instance != 7 || a.Facts().Theirs.Cost != 3 || a.Theirs.Version != "v9" || !slices.Equal(a.Theirs.Can, capability.List{"teleport"}) {
			t.Errorf("the acceptor was told %+v", a.Theirs)
		}
	})
}

func TestASessionPassesThroughItsStates(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dialler, acceptor := openPair(t, Hello{})
		expect := func(want State) {
			t.Helper()
			if synctest.Wait(); dialler.Facts().State != want {
				t.Fatalf("the state is %v, want %v", dialler.Facts().State, want)
			}
		}
		go dialler.Serve(new(script), nil)
		expect(Greeted)
		go acceptor.Serve(new(script), nil)
		expect(Probing)
		time.Sleep(blockedAfter)
		expect(Blocked)
		dialler.Report(DatagramsWork)
		time.Sleep(time.Minute)
		expect(Up)
		dialler.Report(DatagramsDetour)
		expect(Detoured)
		dialler.Report(DatagramsFail)
		dialler.Report(DatagramsDetour)
		time.Sleep(blockedAfter / 2)
		expect(Probing)
		acceptor.End(Redundant)
		expect(Closed)
		if dialler.Report(DatagramsWork); dialler.Facts().State != Closed || !errors.Is(dialler.Err(), PeersFarewell{Redundant}) {
			t.Errorf("after the farewell it is %v, with %v", dialler.Facts().State, dialler.Err())
		}
	})
}

func TestHeartbeatsCarryChangesAndUnknownMessagesAreSkipped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dialler, acceptor := openPair(t, Hello{})
		listener := new(script)
		go dialler.Serve(&script{toSay: []control.Message{{Type: control.FirstConversationType - 1, Body: []byte("later")}, {Type: 200, Body: []byte("news")}}}, nil)
		go acceptor.Serve(listener, nil)
		synctest.Wait()
		<-acceptor.Changed()
		dialler.SetWishes(Wishes{Cost: 42})
		dialler.MarkOutdated()
		<-acceptor.Changed()
		if facts := acceptor.Facts(); facts.Theirs.Cost != 42 || !facts.Outdated || len(listener.heard) != 1 || string(listener.heard[0].Body) != "news" {
			t.Errorf("the acceptor has %+v, and heard %v", facts, listener.heard)
		}
	})
}

func TestDatagramsOnTheStreamStarveNoMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dialler, acceptor := openPair(t, Hello{})
		flood := slices.Repeat([]underlay.Datagram{{Payload: make([]byte, 1000)}}, 2000)
		failed, arrived, behind := dialler.Outlet().Send(flood), 0, -1
		listener := new(script)
		go dialler.Serve(&script{toSay: slices.Repeat([]control.Message{{Type: 200, Body: make([]byte, 1000)}}, 100)}, nil)
		go acceptor.Serve(listener, func(datagram []byte) {
			if arrived++; len(listener.heard) == 100 && behind < 0 && len(datagram) == 1000 {
				behind = arrived
			}
		})
		if synctest.Wait(); failed == 0 || arrived+failed != len(flood) || behind < 50 || behind > 150 {
			t.Errorf("%d datagrams arrived and %d had no room; the messages were done after %d", arrived, failed, behind)
		}
	})
}

func TestAStrangerIsRefusedAndToldWhy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := connect(t)
		ours, theirs := testpki.New(t), testpki.New(t)
		stranger := configOf(theirs, "stranger", true, Hello{})
		stranger.Security.Trust = ours.Trust()
		go func() { _, _ = Open(t.Context(), far, configOf(ours, "acceptor", false, Hello{})) }()
		if _, err := Open(t.Context(), near, stranger); err == nil || !strings.Contains(err.Error(), "refused our certificate") {
			t.Errorf("the stranger learns %v", err)
		}
	})
}

// FuzzStream plays a certified peer that sends anything after the TLS handshake.
func FuzzStream(f *testing.F) {
	greeting := appendMessage(nil, encode(typeHello, Hello{Instance: 1, Session: 1, TimeoutMS: 1000, Can: capability.List{"x"}}))
	f.Add(appendMessage(bytes.Clone(greeting), encode(typeHeartbeat, heartbeat{ClockMS: -1 << 63, Cost: 5, Outdated: true})))
	f.Add(append(bytes.Clone(greeting), typeFarewell, 0, 0))
	f.Add(append(appendMessage(nil, encode(typeHello, Hello{})), 15, 0, 1, 0))
	f.Fuzz(func(t *testing.T, stream []byte) {
		synctest.Test(t, func(t *testing.T) {
			ca := testpki.New(t)
			near, far := connect(t)
			go func() {
				conn := tls.Client(near, (&Security{ca.Gateway("peer"), ca.Trust()}).tlsConfig(time.Now(), func(*pki.Verified) {}))
				_, _ = conn.Write(stream[:min(len(stream), 30_000)]) // the target may hang up at any point
			}()
			s, err := Open(t.Context(), far, configOf(ca, "target", false, Hello{}))
			if err != nil {
				return
			}
			go s.Serve(new(script), func([]byte) {})
			if time.Sleep(2 * StreamTimeout); s.Facts().State != Closed {
				t.Fatalf("a silent peer still has a session: %+v", s.Facts())
			}
		})
	})
}
