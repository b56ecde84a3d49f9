package integration

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/testpacket"
)

const protocolPIM = 103

// pimRouter says what a router would, in one family. FRR itself is in the interop tests, for IPv4.
type pimRouter struct {
	*lab.Wire
	address, upstream netip.Addr
}

func (r pimRouter) send(kind byte, body []byte) {
	all := netip.MustParseAddr(pick(r.address, "224.0.0.13", "ff02::d"))
	message := append([]byte{2<<4 | kind, 0, 0, 0}, body...)
	var pseudo uint16
	if all.Is6() {
		pseudo = header.PseudoHeaderChecksum(protocolPIM, tcpip.AddrFrom16(r.address.As16()), tcpip.AddrFrom16(all.As16()), uint16(len(message)))
	}
	binary.BigEndian.PutUint16(message[2:], ^checksum.Checksum(message, pseudo))
	r.Send(r.Frame(all, testpacket.IP(r.address, all, protocolPIM, message)))
}

func (r pimRouter) hello() { r.send(0, []byte{0, 1, 0, 2, 0, 105}) }

// The counts of joined and pruned sources, and the flags of a source.
var joined, pruned = []byte{0, 1, 0, 0}, []byte{0, 0, 0, 1}

const sourceTree, sharedTree = 0x04, 0x07

func (r pimRouter) joinPrune(counts []byte, flags byte, source, group netip.Addr, holdSeconds byte) {
	family, bits := []byte{pick[byte](group, 1, 2), 0}, byte(group.BitLen())
	r.send(3, slices.Concat(
		family, r.upstream.AsSlice(), []byte{0, 1, 0, holdSeconds},
		family, []byte{0, bits}, group.AsSlice(), counts,
		family, []byte{flags, bits}, source.AsSlice()))
}

func TestAPIMJoinBringsAStreamUntilItsPruneOrHoldTime(t *testing.T) {
	t.Parallel()
	n := newLANs(t, false)
	n.paris.Set("pim", "[eth1]")
	box := lan2.host(n.wires, 254)
	wire := box.Wire("eth0")
	n.start()
	for _, channel := range channels {
		group := channel.Addr()
		source := pick(group, n.berlin.Overlay4, n.berlin.Overlay6)
		router := pick(group, pimRouter{wire, lan2.address4(254), lan2.address4(1)}, pimRouter{wire, linkLocalOf(box, "eth0"), linkLocalOf(n.paris.Host, "eth1")})
		router.hello()
		n.Await("paris says hello", func() bool {
			return len(wire.Heard(func(f lab.Ethernet) bool {
				return f.Flow().Protocol == protocolPIM && f.Flow().Source == router.upstream
			})) > 0
		})

		router.joinPrune(joined, sourceTree, source, group, 210)
		n.berlin.AwaitMembers(group, n.paris)
		n.berlin.Sender(channel).Send(10)
		n.Await("the stream is on the LAN", func() bool {
			return len(wire.Heard(func(f lab.Ethernet) bool { return f.Flow().Destination == group && f.Flow().Source == source })) == 10
		})
		router.joinPrune(pruned, sourceTree, source, group, 210)
		n.berlin.AwaitMembers(group)

		n.Await("a short join is taken", func() bool {
			router.joinPrune(joined, sourceTree, source, group, 1)
			return len(n.berlin.Members(group)) == 1
		})
		n.berlin.AwaitMembers(group)

		shared := pick(group, group4, group6).Addr()
		router.joinPrune(joined, sharedTree, source, shared, 210)
		n.paris.AwaitProblem("site", "joins "+shared.String()+" for any source")
	}
}
