package endpoint_test

import (
	"bytes"
	"net/netip"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/internal/testpacket"
	"github.com/ibfgw/ibfgw/internal/testshim"
)

func datagram(from, to string, fill byte, size int) []byte {
	return testpacket.UDP(netip.MustParseAddrPort(from), netip.MustParseAddrPort(to), bytes.Repeat([]byte{fill}, size))
}

func ipv4(fill byte, size int) []byte { return datagram("198.18.0.1:1", "239.1.2.3:5000", fill, size) }

func bytesOf(packet *stack.PacketBuffer) []byte { return new(endpoint.Flattener).Bytes(packet) }

// deliver passes a batch of one through the shelf, and lends it to borrow.
func deliver(t *testing.T, shelf *endpoint.Shelf, packet []byte, borrow func(*stack.PacketBuffer)) {
	t.Helper()
	shimmed := testshim.Insert(packet)
	var list stack.PacketBufferList
	defer list.Reset()
	if drop := shelf.PushStripped(&list, shimmed, len(shimmed)-len(packet)); drop != ibfproto.Accept {
		t.Fatal(drop)
	}
	got := list.AsSlice()[0]
	if is6 := got.NetworkProtocolNumber == header.IPv6ProtocolNumber; !bytes.Equal(got.Data().AsRange().ToSlice(), packet) || is6 != (packet[0]>>4 == 6) {
		t.Fatalf("% x came out as % x, of protocol %#x", packet, bytesOf(got), got.NetworkProtocolNumber)
	}
	borrow(got)
	shelf.Stock(list)
}

func TestAShelfFillsItsBufferAgain(t *testing.T) {
	var shelf endpoint.Shelf
	const mark = 7 // a buffer from the pool has none
	deliver(t, &shelf, ipv4(1, 120), func(p *stack.PacketBuffer) { p.Mark = mark })
	for _, next := range [][]byte{ipv4(2, 120), datagram("[fd00::1]:1", "[ff05::3]:5000", 3, 100)} {
		deliver(t, &shelf, next, func(p *stack.PacketBuffer) {
			if p.Mark != mark {
				t.Error("a packet of the same size got another buffer")
			}
		})
	}
	var last *stack.PacketBuffer
	for _, size := range []int{119, 121, 9000, 120} {
		deliver(t, &shelf, ipv4(4, size), func(p *stack.PacketBuffer) { last = p })
	}
	defer last.IncRef().DecRef()
	if shelf.Clear(); last.ReadRefs() != 1 {
		t.Error("a clear shelf holds a reference")
	}
}

func TestAShelfLeavesAloneWhatABorrowerHasKeptOrParsed(t *testing.T) {
	for name, keep := range map[string]func(*stack.PacketBuffer) *stack.PacketBuffer{
		"reference": (*stack.PacketBuffer).IncRef,
		"clone":     (*stack.PacketBuffer).Clone,
		"parsed": func(p *stack.PacketBuffer) *stack.PacketBuffer {
			p.NetworkHeader().Consume(header.IPv4MinimumSize)
			return p.Clone()
		},
	} {
		var (
			shelf endpoint.Shelf
			kept  *stack.PacketBuffer
		)
		deliver(t, &shelf, ipv4(1, 100), func(p *stack.PacketBuffer) { kept = keep(p) })
		deliver(t, &shelf, ipv4(2, 100), func(*stack.PacketBuffer) {})
		if !bytes.Equal(bytesOf(kept), ipv4(1, 100)) {
			t.Errorf("%s: the next packet has overwritten it", name)
		}
		kept.DecRef()
	}
}
