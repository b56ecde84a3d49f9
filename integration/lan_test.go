package integration

import (
	"fmt"
	"net/netip"
	"testing"
	"time"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// network is the LAN 10.N.0.0/24 and fd00:N::/64.
type network int

func (n network) prefixes() []string { return n.addresses(0) }

func (n network) addresses(host int) []string {
	return []string{fmt.Sprintf("10.%d.0.%d/24", n, host), fmt.Sprintf("fd00:%d::%d/64", n, host)}
}

func (n network) address4(host int) netip.Addr {
	return netip.MustParsePrefix(n.addresses(host)[0]).Addr()
}

// host adds a host whose default routes lead to host 1.
func (n network) host(bridge *lab.Bridge, number int) *lab.Host {
	h := bridge.Lab.Host(fmt.Sprintf("host-%d-%d", n, number))
	n.attach(bridge, h, number)
	return h
}

func (n network) attach(bridge *lab.Bridge, h *lab.Host, number int) {
	bridge.Attach(h, "eth0", n.addresses(number)...)
	h.Route("0.0.0.0/0", "eth0", n.address4(1).String())
	h.Route("::/0", "eth0", fmt.Sprintf("fd00:%d::1", n))
}

// awaitForwarder waits until each gateway agrees on who serves its first LAN.
func awaitForwarder(forwarder *lab.Site, gateways ...*lab.Site) {
	for _, g := range gateways {
		g.Await(g.Name+" takes "+forwarder.Name+" for the forwarder", func() bool { return g.Status().LANs[0].Forwarder == forwarder.Name })
	}
}

// lans is two sites. berlin's LAN is a bridge on the gateway's host, as Docker's is;
// paris is one of the ports of a switch.
type lans struct {
	*lab.Lab
	berlin, paris *lab.Site
	docker, wires *lab.Bridge
}

const lan1, lan2 network = 1, 2

func newLANs(t *testing.T, snooping bool) *lans {
	l := lab.New(t)
	n := &lans{Lab: l, berlin: l.Site("berlin", lan1.prefixes()...), paris: l.Site("paris", lan2.prefixes()...)}
	n.docker = n.berlin.Bridge("docker0", snooping, lan1.addresses(1)...)
	n.wires = l.Host("switch").Bridge("br0", snooping)
	n.wires.Attach(n.paris.Host, "eth1", lan2.addresses(1)...)
	n.berlin.Set("lan", "[docker0]")
	n.paris.Set("lan", "[eth1]").Dials(n.berlin)
	return n
}

// addSecondGateway puts another gateway on paris's LAN, with a higher IPv4 address.
func (n *lans) addSecondGateway() *lab.Site {
	second := n.Site("paris2", lan2.prefixes()...).Dials(n.berlin).Set("lan", "[eth1]")
	n.wires.Attach(second.Host, "eth1", lan2.addresses(2)...)
	return second
}

func (n *lans) start() {
	if n.docker.Ports() == 0 {
		lan1.host(n.docker, 200) // or the bridge has no carrier
	}
	n.Start(n.berlin, n.paris)
	awaitForwarder(n.berlin, n.berlin)
	awaitForwarder(n.paris, n.paris)
}

func TestHostsOnLANsSendAndReceive(t *testing.T) {
	for _, snooping := range []bool{true, false} {
		t.Run(fmt.Sprint("snooping=", snooping), func(t *testing.T) {
			t.Parallel()
			n := newLANs(t, snooping)
			container, host := lan1.host(n.docker, 10), lan2.host(n.wires, 10)
			n.start()
			for _, group := range groups {
				receivers := []*lab.Receiver{container.Join("eth0", group), host.Join("eth0", group)}
				n.berlin.AwaitMembers(group.Addr(), n.berlin, n.paris)
				n.paris.AwaitMembers(group.Addr(), n.berlin, n.paris)
				// The gateway's own applications share the link with its LAN.
				receivers = append(receivers, joinAgain(n.berlin.Host, n.paris.Host, group))
				for _, from := range []*lab.Host{container, host, n.paris.Host} {
					sender := from.Sender(group)
					// 1472 and 1452 fill a packet of 1500 bytes, which leaves with DF set.
					for _, sender.Size = range []int{lab.MinSize, 1452, 1472, 20_000} {
						sender.Deliver(10, receivers...)
					}
				}
			}

			for _, site := range []*lab.Site{n.berlin, n.paris} {
				site.Sysctl("ipv4/ip_forward=1")
			}
			echoOverTCP(container, host, lan2.address4(10))
		})
	}
}

func TestPacketsTooBigForALANArriveInFragments(t *testing.T) {
	t.Parallel()
	n := newLANs(t, false)
	container, host := lan1.host(n.docker, 10), lan2.host(n.wires, 10)
	n.Must(n.paris.Netlink.LinkSetMTU(n.paris.Link("eth1"), 1300))
	n.start()
	for _, group := range groups {
		receiver := host.Join("eth0", group)
		n.berlin.AwaitMembers(group.Addr(), n.paris)
		sender := container.Sender(group)
		for _, sender.Size = range []int{1252, 1253, 1272, 1273, 1452, 20_000} {
			sender.Deliver(10, receiver)
		}
	}
}

// joinAgain joins on the device of a site that is a member already, so that only a stream
// from elsewhere can show when the join has taken effect.
func joinAgain(site, other *lab.Host, group netip.AddrPort) *lab.Receiver {
	receiver, probe := site.Join("ibf0", group), other.Sender(group)
	defer probe.Stream()()
	receiver.AwaitNumber(probe, 0)
	return receiver
}

// A sender with UDP GSO hands a veth many datagrams in one frame, with no checksums.
func TestOffloadedFramesFromALANAreFinished(t *testing.T) {
	t.Parallel()
	n := newLANs(t, false)
	container, host := lan1.host(n.docker, 10), lan2.host(n.wires, 10)
	n.start()
	for _, group := range groups {
		receiver := host.Join("eth0", group)
		n.berlin.AwaitMembers(group.Addr(), n.paris)
		for _, from := range []*lab.Host{container, n.berlin.Host} { // and so does one to the device
			sender := from.Sender(group)
			var joined []byte
			for range 20 {
				joined = append(joined, sender.Next()...)
			}
			control := make([]byte, unix.CmsgSpace(2))
			*(*unix.Cmsghdr)(unsafe.Pointer(&control[0])) = unix.Cmsghdr{Level: unix.SOL_UDP, Type: unix.UDP_SEGMENT}
			(*unix.Cmsghdr)(unsafe.Pointer(&control[0])).SetLen(unix.CmsgLen(2))
			*(*uint16)(unsafe.Pointer(&control[unix.CmsgLen(0)])) = uint16(sender.Size)
			_, _, err := sender.Conn.WriteMsgUDPAddrPort(joined, control, group)
			n.Must(err)
			receiver.AwaitNumber(sender, 19)
			receiver.ExpectRun(sender, 0, 20)
		}
	}
}

func TestOneOfTwoReceiversLeavesAndTheOtherSeesNoGap(t *testing.T) {
	t.Parallel()
	n := newLANs(t, true)
	stays, goes := lan2.host(n.wires, 10), lan2.host(n.wires, 11)
	lan1.host(n.docker, 10)
	n.start()
	var finishes []func()
	var sender *lab.Sender
	for _, group := range groups {
		staying, going := stays.Join("eth0", group), goes.Join("eth0", group)
		n.berlin.AwaitMembers(group.Addr(), n.paris)
		sender = n.berlin.Sender(group)
		finishes = append(finishes, sender.StreamTo(staying))
		going.AwaitNumber(sender, 0)
		going.Leave()
	}
	sender.AwaitStreamed(3 * time.Second) // by when a leave has taken effect
	for _, finish := range finishes {
		finish()
	}
}

func TestTwoGatewaysOnALANElectOneForwarder(t *testing.T) {
	t.Parallel()
	n := newLANs(t, true)
	standby := n.addSecondGateway()
	n.Set("query_interval", "2s")
	far, near := lan1.host(n.docker, 10), lan2.host(n.wires, 10)
	n.start()
	nearReceiver, farReceiver := near.Join("eth0", group4), far.Join("eth0", group4)
	n.berlin.AwaitMembers(group4.Addr(), n.berlin, n.paris)
	n.paris.AwaitMembers(group4.Addr(), n.berlin, n.paris)
	inbound, outbound := far.Sender(group4), near.Sender(group4)

	// A second gateway comes, and changes nothing.
	finishIn, finishOut := inbound.StreamTo(nearReceiver), outbound.StreamTo(farReceiver, nearReceiver)
	n.Start(standby)
	awaitForwarder(n.paris, n.paris, standby)
	n.Await("the lower address is the querier", func() bool { return standby.Status().LANs[0].Queriers[0] == lan2.address4(1) })
	n.Await("the standby hears the LAN", func() bool { return standby.Drops("not_forwarder") > 100 })
	finishIn()
	finishOut()

	stopIn, stopOut := inbound.Stream(), outbound.Stream()
	n.paris.Kill()
	awaitForwarder(standby, standby)
	n.Await("the standby is the querier", func() bool { return standby.Status().LANs[0].Queriers[0] == lan2.address4(2) })
	nearReceiver.AwaitNumber(inbound, inbound.Sent())
	farReceiver.AwaitNumber(outbound, outbound.Sent())
	stopIn()
	stopOut()
	inbound.Deliver(50, nearReceiver)
	outbound.Deliver(50, farReceiver)
	nearReceiver.ExpectNoDuplicates(inbound)
	nearReceiver.ExpectNoDuplicates(outbound)
	farReceiver.ExpectNoDuplicates(outbound)
}

func TestTwoInterfacesOnOneLANMakeNoDuplicates(t *testing.T) {
	t.Parallel()
	n := newLANs(t, false)
	n.wires.Attach(n.paris.Set("lan", "[eth1, eth2]").Host, "eth2")
	far, near := lan1.host(n.docker, 10), lan2.host(n.wires, 10)
	n.start()
	n.Await("both interfaces have listened", func() bool { return n.paris.Status().LANs[1].Forwarder == "paris" })
	receivers := []*lab.Receiver{near.Join("eth0", group4), far.Join("eth0", group4)}
	n.berlin.AwaitMembers(group4.Addr(), n.berlin, n.paris)
	n.paris.AwaitMembers(group4.Addr(), n.berlin, n.paris)
	far.Sender(group4).Deliver(50, receivers...)
	near.Sender(group4).Deliver(50, receivers...)
}

func TestALANMayComeLateAndComeBack(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	berlin, paris := l.Site("berlin", lan1.prefixes()...).Set("lan", "docker0"), l.Site("paris")
	paris.Dials(berlin)
	l.Start()
	berlin.AwaitProblem("site", "cannot serve the LAN on docker0")
	receiver := join(berlin, group4, paris)[0]
	for round := range 2 {
		docker := berlin.Bridge("docker0", true, lan1.addresses(1)...)
		container, stranger := lan1.host(docker, 10+round), l.Host("stranger")
		docker.Attach(stranger, "eth0", "10.99.0.1/24")
		awaitForwarder(berlin, berlin)
		container.Sender(group4).Deliver(10, receiver)

		stranger.Sender(group4).Via("eth0").Send(1)
		l.Await("a source outside the certificate is refused", func() bool { return berlin.Drops("foreign_source") == uint64(round+1) })
		for _, name := range []string{"docker0p1", "docker0p2", "docker0"} {
			l.Must(berlin.Netlink.LinkDel(&netlink.Device{LinkAttrs: *berlin.Link(name).Attrs()}))
		}
		l.Await("the LAN is gone", func() bool { return !berlin.Status().LANs[0].Up })
	}
}
