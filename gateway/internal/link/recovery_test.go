package link

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/link/queue"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay/memnet"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/testpacket"
	"github.com/ibfgw/ibfgw/internal/testpki"
	"github.com/ibfgw/ibfgw/internal/testshim"
	"github.com/ibfgw/ibfgw/netstack"
)

func setBothWays(network *memnet.Network, a, b byte, path memnet.Path) {
	network.SetPath(addressOf(a).Addr(), addressOf(b).Addr(), path)
	network.SetPath(addressOf(b).Addr(), addressOf(a).Addr(), path)
}

func TestALinkReturnsAfterBothEndsWereLedToADeadAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, ca := memnet.New(), testpki.New(t)
		acceptor := start(t, network.Listen(addressOf(1)), ca, "acceptor")
		start(t, network.Listen(addressOf(2)), ca, "dialler", addressOf(1))
		time.Sleep(time.Second + 10*time.Millisecond) // between two probes, so that the next of both ends meets the change

		// For a moment a middlebox sends the datagrams on from its own address.
		middlebox := network.Listen(addressOf(9))
		for from, to := range map[byte]byte{1: 2, 2: 1} {
			setBothWays(network, 9, to, memnet.Path{Delay: time.Millisecond})
			network.SetPath(addressOf(from).Addr(), addressOf(to).Addr(), memnet.Path{Filter: func(payload []byte) bool {
				middlebox.Outlet().Send([]underlay.Datagram{{Remote: addressOf(to), Payload: payload}})
				return false
			}})
		}
		time.Sleep(500 * time.Millisecond)
		if got := acceptor.Links()[0].Address; got != addressOf(9) {
			t.Fatalf("the acceptor sends to %v", got)
		}
		setBothWays(network, 1, 2, memnet.Path{})
		if time.Sleep(3 * time.Second); len(acceptor.Neighbours()) != 1 {
			t.Errorf("the link is %+v", acceptor.Links())
		}
	})
}

func TestACertificateIsRenewedOverASlowPath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, ca := memnet.New(), testpki.New(t)
		setBothWays(network, 1, 2, memnet.Path{Delay: 350 * time.Millisecond})
		acceptor := start(t, network.Listen(addressOf(1)), ca, "acceptor")
		dialler := start(t, network.Listen(addressOf(2)), ca, "dialler", addressOf(1))
		time.Sleep(10 * time.Second)
		before := acceptor.Links()[0]
		dialler.SetSecurity(ca.Gateway("dialler"), ca.Trust())
		time.Sleep(time.Minute)
		if got := acceptor.Links()[0]; got.State != Up || got.Renewing || got.Sessions != 1 || got.Since != before.Since {
			t.Errorf("a minute later the link is %+v", got)
		}
	})
}

// forgetful is a NAT that has lost its mappings: the far end never learns that a connection has closed.
type forgetful struct{ underlay.Transport }

type unclosed struct{ net.Conn }

func (unclosed) Close() error { return nil }

func (f forgetful) Dial(ctx context.Context, address netip.AddrPort) (net.Conn, error) {
	conn, err := f.Transport.Dial(ctx, address)
	return unclosed{conn}, err
}

func TestADeadSessionDoesNotOustItsReplacement(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, ca := memnet.New(), testpki.New(t)
		acceptor, dialler := newManager(network.Listen(addressOf(1)), ca, "acceptor"), newManager(forgetful{network.Listen(addressOf(2))}, ca, "dialler")
		for _, m := range []*Manager{acceptor, dialler} {
			m.Timeout = 5 * time.Second
			run(t, m)
		}
		dialler.SetTargets([]Target{{Host: addressOf(1).Addr().String(), Port: addressOf(1).Port(), Cost: 1}})
		time.Sleep(time.Minute)

		acceptor.mu.Lock()
		acceptor.peers[ibfproto.IDOf("dialler")].serving.Rank = 0 // it wins any lot
		acceptor.mu.Unlock()
		dialler.mu.Lock()
		dialler.peers[ibfproto.IDOf("acceptor")].serving.End(errors.New("connection reset"))
		dialler.mu.Unlock()
		time.Sleep(time.Second)
		replacement := dialler.Links()[0]
		if time.Sleep(time.Minute); replacement.State != Up || dialler.Links()[0].Since != replacement.Since || acceptor.Links()[0].Sessions != 1 {
			t.Errorf("the link was %+v, and is %+v", replacement, dialler.Links()[0])
		}
	})
}

// floating leads every connection to the address's present holder.
type floating struct {
	underlay.Transport
	holder atomic.Uint32
}

func (f *floating) Dial(ctx context.Context, _ netip.AddrPort) (net.Conn, error) {
	return f.Transport.Dial(ctx, addressOf(byte(f.holder.Load())))
}

func TestAnAddressThatWasOursIsTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, ca := memnet.New(), testpki.New(t)
		transport := &floating{Transport: network.Listen(addressOf(1))}
		transport.holder.Store(1)
		dialler := start(t, transport, ca, "dialler", addressOf(9))
		start(t, network.Listen(addressOf(2)), ca, "other")
		if time.Sleep(time.Minute); len(dialler.Links()) > 0 || len(dialler.Problems.Current()) > 0 {
			t.Fatalf("while it is ours: %+v, %v", dialler.Links(), dialler.Problems.Current())
		}
		transport.holder.Store(2)
		if time.Sleep(2 * maxBackoff); len(dialler.Neighbours()) != 1 {
			t.Error("there is no link with the address's new holder")
		}
	})
}

func TestDepartedPeersDoNotHoldTheirPlaces(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, ca := memnet.New(), testpki.New(t)
		hub := start(t, network.Listen(addressOf(1)), ca, "hub")
		hub.mu.Lock()
		for id := range ibfproto.GatewayID(control.MaxNeighbours) {
			hub.peers[id] = &peer{changed: time.Now(), traffic: &traffic{drops: hub.Drops, queue: queue.New(hub.store)}}
		}
		hub.mu.Unlock()
		start(t, network.Listen(addressOf(2)), ca, "newcomer", addressOf(1))
		if time.Sleep(time.Second); len(hub.Neighbours()) > 0 {
			t.Fatal("the limit was passed")
		}
		if time.Sleep(peerMemory + 2*maxBackoff); len(hub.Neighbours()) != 1 {
			t.Error("the newcomer is still refused")
		}
	})
}

// overtaken lets data pass each probe, as a queue does that puts the data's DSCP first.
type overtaken struct {
	underlay.Transport
	probes chan underlay.Datagram
	busy   atomic.Bool
}

type overtakenOutlet struct {
	underlay.Outlet
	probes chan underlay.Datagram
	busy   *atomic.Bool
}

func (o *overtaken) Outlet() underlay.Outlet {
	return overtakenOutlet{o.Transport.Outlet(), o.probes, &o.busy}
}

func (o overtakenOutlet) Send(datagrams []underlay.Datagram) int {
	for _, datagram := range datagrams {
		if datagram.Class == 0 && o.busy.Load() {
			datagram.Payload = slices.Clone(datagram.Payload)
			o.probes <- datagram
			continue
		}
		o.Outlet.Send([]underlay.Datagram{datagram})
		for len(o.probes) > 0 {
			o.Outlet.Send([]underlay.Datagram{<-o.probes})
		}
	}
	return 0
}

func TestProbesCountThoughDataOvertakesThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, ca := memnet.New(), testpki.New(t)
		transport := &overtaken{Transport: network.Listen(addressOf(1)), probes: make(chan underlay.Datagram, 100)}
		busy, other := start(t, transport, ca, "busy"), start(t, network.Listen(addressOf(2)), ca, "other", addressOf(1))
		time.Sleep(time.Second)
		transport.busy.Store(true)
		expedited := testshim.Insert(testpacket.UDP(addressOf(1), addressOf(2), nil))
		expedited[1] = 46 << 2
		for range 2100 {
			busy.Send([]netstack.Frame{{Neighbour: ibfproto.IDOf("other"), Packet: expedited}})
			time.Sleep(100 * time.Millisecond)
		}
		if got := other.Links()[0].KeyUpdates; got != 3 {
			t.Errorf("%d key updates in three and a half minutes", got)
		}
	})
}
