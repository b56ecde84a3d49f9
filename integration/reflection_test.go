package integration

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestHostsThatSendEqualBytesAreNoLoop(t *testing.T) {
	t.Parallel()
	n := newLANs(t, false)
	hosts := []*lab.Host{lan1.host(n.docker, 10), lan1.host(n.docker, 11), lan2.host(n.wires, 10)}
	madrid := n.Site("madrid").Dials(n.berlin)
	n.start()
	n.Start(madrid)
	var receivers []*lab.Receiver
	sockets := map[*net.UDPConn]netip.AddrPort{}
	for _, group := range groups {
		receivers = append(receivers, join(n.berlin, group, madrid)...)
		n.paris.AwaitMembers(group.Addr(), madrid)
		for _, host := range hosts {
			sockets[host.ListenUDP(group.Addr(), 0)] = group
		}
	}
	const rounds = 60
	ticker := time.NewTicker(time.Second / 20)
	defer ticker.Stop()
	for range rounds {
		<-ticker.C
		for conn, group := range sockets {
			_, err := conn.WriteToUDPAddrPort([]byte("alive"), group)
			n.Must(err)
		}
	}
	for _, receiver := range receivers {
		n.Await("every datagram has come", func() bool { return len(receiver.Others()) == rounds*len(hosts) })
	}
	n.berlin.ExpectNoProblems()
	n.paris.ExpectNoProblems()
}

func TestAReflectorBetweenSitesIsCutOffAndNamed(t *testing.T) {
	for _, group := range groups {
		t.Run(fmt.Sprint(group.Addr()), func(t *testing.T) {
			t.Parallel()
			n := newLANs(t, false)
			here, there := lan1.host(n.docker, 10), lan2.host(n.wires, 10)
			box := n.Host("reflector")
			n.docker.Attach(box, "eth1", lan1.addresses(99)...)
			n.wires.Attach(box, "eth2", lan2.addresses(99)...)
			box.Sysctl("ipv4/conf/all/accept_local=1") // or its own kernel would break the loop
			n.start()
			reflected := startReflector(box, group, "eth1", "eth2")
			receiver := there.Join("eth0", group)
			n.berlin.AwaitMembers(group.Addr(), n.berlin, n.paris)
			n.paris.AwaitMembers(group.Addr(), n.berlin, n.paris)

			const count = 50
			sender := here.Sender(group)
			for range count {
				sender.Send(1)
				n.Await("the datagram arrives", func() bool {
					return slices.ContainsFunc(receiver.From(sender), func(a lab.Arrival) bool { return a.Number == sender.Sent()-1 })
				})
			}
			n.Await("a gateway names the reflector", func() bool {
				return slices.ContainsFunc(slices.Concat(n.berlin.Status().Problems, n.paris.Status().Problems), func(p gateway.Problem) bool {
					return strings.Contains(p.Message, "remove the reflector") && strings.HasSuffix(p.Subject, "99")
				})
			})
			// A loop would go on for ever, and a trial's pauses are shorter than this.
			n.Await("the reflector has been idle for a while", func() bool { return time.Since(*reflected.Load()) > 2*time.Second })
			// With no guard, the count runs to the reflector's own limit.
			if copies := len(receiver.From(sender)); copies > 8*count {
				t.Errorf("%d datagrams arrived %d times", count, copies)
			}
		})
	}
}

// startReflector sends what it hears on either interface out of the other, as its own.
// It notes when it last did.
func startReflector(box *lab.Host, group netip.AddrPort, a, b string) *atomic.Pointer[time.Time] {
	last := new(atomic.Pointer[time.Time])
	for from, to := range map[string]string{a: b, b: a} {
		in, out := box.JoinOnlyOn(from, group), box.Sender(group).Via(to).Unheard()
		go func() {
			buffer := make([]byte, 2000)
			for range 50_000 {
				n, err := in.Read(buffer)
				if err != nil {
					return
				}
				last.Store(new(time.Now()))
				_, _ = out.Conn.WriteToUDPAddrPort(buffer[:n], group)
			}
		}()
	}
	return last
}
