//go:build interop

package interop

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/ipv4"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

// domain is a site with a router between its gateway and its host.
type domain struct {
	*lab.Site
	network string // the first two bytes
	host    *lab.Host
	vm      *routerVM
}

// The parts share one test, because the virtual machine takes long to boot.
func TestPIMDomainsOfFRRWithRoutesFromBIRD(t *testing.T) {
	t.Parallel()
	lab.NeedProgram(t, "bird", "bird2")
	l := newLine(t)
	vm := newRouterVM(l.Lab)
	berlin, paris := newDomain(l.berlin, "10.1", vm), newDomain(l.paris, "10.3", vm)
	l.configure("pim")
	vm.boot()
	l.Start()
	berlin.startBIRD()
	paris.startBIRD()
	berlin.awaitRouter(paris)
	paris.awaitRouter(berlin)

	east, west := berlin.streamTo(paris, "232.1.2.3:5000"), paris.streamTo(berlin, "232.3.2.1:5000")
	east.expectWhole()
	west.expectWhole()
	east.expectEndAfterLeave()
	west.expectWhole()
	west.expectEndAfterLeave()

	l.berlin.Stop()
	l.berlin.Unset("lan").Unset("pim").Set("upstream", "[eth1]")
	l.Start(l.berlin)
	paris.awaitRouter(berlin)
	fromUpstream := berlin.streamTo(paris, "232.1.2.4:5001")
	fromUpstream.expectWhole()
	fromUpstream.expectEndAfterLeave()
}

func newDomain(site *lab.Site, network string, vm *routerVM) *domain {
	d := &domain{Site: site, network: network, host: site.Lab.Host(site.Name + "-host"), vm: vm}
	site.Claims.Networks = testpki.Prefixes(network + ".0.0/16")
	site.Certify(site.CA, pki.DefaultLifetime)
	vm.addRouter(site.Name, d.recipe("frr.conf"), cable(site.Host, "eth1", network+".0.1/24"), cable(d.host, "eth0", network+".1.2/24"))
	d.host.Route("0.0.0.0/0", "eth0", network+".1.1")
	return d
}

// recipe returns one of berlin's files, with this domain's addresses.
func (d *domain) recipe(name string) string {
	return strings.ReplaceAll(recipe(d.TB, name), " 10.1.", " "+d.network+".")
}

func (d *domain) hostAddress() netip.Addr { return netip.MustParseAddr(d.network + ".1.2") }

func (d *domain) startBIRD() {
	m := on(d.Site)
	m.write("bird.conf", d.recipe("bird.conf"))
	m.start("bird")
}

// awaitRouter waits until the router can join a stream from the far domain.
func (d *domain) awaitRouter(far *domain) {
	d.TB.Helper()
	d.Await(d.Name+" has the router as a PIM neighbour, and the hosts' network from BGP", func() bool {
		return slices.Contains(d.Status().LANs[0].Routers, netip.MustParseAddr(d.network+".0.254")) && d.RoutedTo(d.hostAddress()) == "eth1"
	})
	d.Await(d.Name+"'s router has the other sites from BGP", func() bool {
		routes := d.vm.ask(d.Name, "show ip route")
		return strings.Contains(routes, "B>* "+far.network+".0.0/16") && strings.Contains(routes, "B>* 198.18.0.0/24")
	})
}

// stream is a source-specific stream between the hosts of two domains.
type stream struct {
	from, to *domain
	group    netip.Addr
	sender   *lab.Sender
	receiver *lab.Receiver
}

func (d *domain) streamTo(far *domain, destination string) stream {
	group := netip.MustParseAddrPort(destination)
	s := stream{from: d, to: far, group: group.Addr(), sender: d.host.Sender(group), receiver: far.host.Join("eth0", group, d.hostAddress())}
	d.Must(ipv4.NewPacketConn(s.sender.Conn).SetMulticastTTL(3)) // the least for two routers
	return s
}

func (s stream) expectWhole() {
	s.from.TB.Helper()
	s.from.AwaitMembers(s.group, s.to.Site)
	// A router may drop the first datagrams, while it sets up its kernel's forwarding.
	s.from.Await(s.to.host.Name+" hears "+s.group.String(), func() bool {
		s.sender.Send(1)
		return len(s.receiver.From(s.sender)) > 0
	})
	s.sender.Deliver(500, s.receiver)
}

// expectEndAfterLeave can pass only by a prune and a leave, as the routers' timeouts are minutes.
func (s stream) expectEndAfterLeave() {
	s.from.TB.Helper()
	s.receiver.Leave()
	s.from.AwaitMembers(s.group)
	s.from.Await(s.from.Name+"'s router keeps "+s.group.String()+" from the gateway", func() bool { return !s.reachesGateway() })
}

// reachesGateway sends a burst, and counts the frames that the origin's gateway gets from its router.
func (s stream) reachesGateway() bool {
	const burst = 32
	frames := func() uint64 { return s.from.Link("eth1").Attrs().Statistics.RxPackets }
	gateway := netip.MustParseAddrPort(s.from.network + ".0.1:9")
	listener, unicast := s.from.Listen(gateway), s.from.host.Sender(gateway)
	defer listener.Leave()

	before := frames()
	s.sender.Send(burst)
	unicast.Deliver(1, listener) // it queues behind the burst
	return frames()-before > burst
}
