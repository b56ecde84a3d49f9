package rawip

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/header"
	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/testpacket"
)

var (
	a4, b4 = netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.1.2")
	a6, b6 = netip.MustParseAddr("fd00::1"), netip.MustParseAddr("fd01::2")
)

const datagram = "\x00\x01\x00\x02\x00\x0a\x12\x34hi"

func fragment4(flags uint8, offset uint16) []byte {
	ip := header.IPv4(testpacket.IP(a4, b4, protocolUDP, []byte(datagram)))
	ip.SetID(7)
	ip.SetFlagsFragmentOffset(flags, offset)
	return ip
}

func fragment6(offsetAndMore byte) []byte {
	return testpacket.IP(a6, b6, protocolHopByHop, append([]byte{protocolFragment, 7: 0, protocolUDP, 0, 0, offsetAndMore, 0, 0, 0, 7}, datagram...))
}

func TestThePayloadIsFoundBehindAnyHeaders(t *testing.T) {
	for name, test := range map[string]struct {
		packet              []byte
		fragment, continues bool
	}{
		"IPv4":           {fragment4(header.IPv4FlagDontFragment, 0), false, false},
		"IPv4, first":    {fragment4(header.IPv4FlagMoreFragments, 0), true, false},
		"IPv4, last":     {fragment4(0, 8), true, true},
		"IPv6":           {testpacket.IP(a6, b6, protocolUDP, []byte(datagram)), false, false},
		"IPv6, extended": {testpacket.IP(a6, b6, protocolDestination, append([]byte{protocolUDP, 1, 15: 0}, datagram...)), false, false},
		"IPv6, first":    {fragment6(1), true, false},
		"IPv6, last":     {fragment6(8), true, true},
	} {
		p := PayloadOf(test.packet)
		_, isUDP := p.UDP()
		if string(p.Bytes) != datagram || p.Protocol != protocolUDP || p.Fragment != test.fragment || p.Continues != test.continues || isUDP == test.continues || p.Fragment && p.ID != 7 {
			t.Errorf("%s: %+v, UDP: %v", name, p, isUDP)
		}
	}
}

func TestAReaddressedPacketIsAsIfSentSo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.SampledFrom([]int{4, 16}).Draw(t, "size")
		address := rapid.Custom(func(t *rapid.T) netip.Addr {
			address, _ := netip.AddrFromSlice(append([]byte{10}, rapid.SliceOfN(rapid.Byte(), size-1, size-1).Draw(t, "bytes")...))
			return address
		})
		payload := rapid.SliceOfN(rapid.Byte(), 1, 9).Draw(t, "payload")
		udp := func(from, to netip.Addr) []byte {
			packet := testpacket.UDP(netip.AddrPortFrom(from, 1), netip.AddrPortFrom(to, 2), payload)
			if udp, _ := PayloadOf(packet).UDP(); udp.Checksum() == 0 {
				udp.SetChecksum(0xffff)
			}
			return packet
		}
		from, to, newFrom, newTo := address.Draw(t, "from"), address.Draw(t, "to"), address.Draw(t, "new from"), address.Draw(t, "new to")
		got, want := udp(from, to), udp(newFrom, newTo)
		if rapid.Bool().Draw(t, "damaged") {
			got[len(got)-1]++
			want[len(want)-1]++
		}
		Readdress(got, newFrom, netip.Addr{})
		Readdress(got, netip.Addr{}, newTo)
		if !bytes.Equal(got, want) {
			t.Fatalf("%x, want %x", got, want)
		}
	})
}

func TestReaddressingWritesNoChecksumWhereThereIsNone(t *testing.T) {
	for _, packet := range [][]byte{fragment4(0, 8), fragment6(8), testpacket.IP(a4, b4, protocolUDP, make([]byte, 8))} {
		before := slices.Clone(PayloadOf(packet).Bytes)
		_, destination := Addresses(packet)
		if Readdress(packet, destination, netip.Addr{}); !bytes.Equal(PayloadOf(packet).Bytes, before) {
			t.Errorf("%x has become %x", before, PayloadOf(packet).Bytes)
		}
	}
}

func TestUnreachableQuotesThePacketAndNeverAnswersAnError(t *testing.T) {
	const host4, address6 = "\x03\x01", "\x01\x03"
	for name, test := range map[string]struct {
		packet []byte
		kind   string
		size   int
	}{
		"IPv4":            {testpacket.IP(a4, b4, protocolUDP, make([]byte, 1400)), host4, 576},
		"IPv6":            {testpacket.IP(a6, b6, protocolUDP, make([]byte, 1400)), address6, 1280},
		"IPv4 ping":       {testpacket.IP(a4, b4, protocolICMP, []byte{8, 8: 0}), host4, 57},
		"IPv6 ping":       {testpacket.IP(a6, b6, protocolICMPv6, []byte{128, 8: 0}), address6, 97},
		"IPv4 error":      {packet: testpacket.IP(a4, b4, protocolICMP, []byte{11, 7: 0})},
		"IPv6 error":      {packet: testpacket.IP(a6, b6, protocolICMPv6, []byte{1, 7: 0})},
		"empty ICMP":      {packet: testpacket.IP(a4, b4, protocolICMP, nil)},
		"IPv4, not first": {packet: fragment4(0, 8)},
		"IPv6, not first": {packet: fragment6(8)},
	} {
		answer := Unreachable(test.packet)
		if len(answer) != test.size {
			t.Errorf("%s: the answer has %d bytes", name, len(answer))
		} else if answer != nil {
			flow, sound := ibfproto.ParseFlow(answer)
			from, to := Addresses(test.packet)
			body := PayloadOf(answer).Bytes
			if !sound || flow.Source != to || flow.Destination != from || string(body[:2]) != test.kind || !bytes.HasPrefix(test.packet, body[8:]) ||
				(Header{From: to, To: from, Protocol: flow.Protocol}).Sum(body) != 0xffff {
				t.Errorf("%s: the answer is %x", name, answer)
			}
		}
	}
}

func FuzzPacket(f *testing.F) {
	f.Add(fragment4(0, 0))
	f.Add(fragment6(1))
	f.Fuzz(func(t *testing.T, packet []byte) {
		flow, ok := ibfproto.ParseFlow(packet)
		if !ok {
			return
		}
		Unreachable(packet)
		Readdress(packet, flow.Destination, flow.Source)
		if from, to := Addresses(packet); from != flow.Destination || to != flow.Source || PayloadOf(packet).Protocol != flow.Protocol {
			t.Fatalf("%+v has become %x", flow, packet)
		}
	})
}
