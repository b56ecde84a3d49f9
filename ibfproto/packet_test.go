package ibfproto

import (
	"bytes"
	"net/netip"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/ibfgw/ibfgw/internal/testpacket"
)

func TestFlowsAndRoundTrips(t *testing.T) {
	v4, v6 := netip.MustParseAddr("198.18.0.1"), netip.MustParseAddr("fd18::1")
	ports := []byte{0, 7, 0, 9, 0, 8, 0, 0}
	rewrite4 := func(packet []byte, change func(ip header.IPv4)) []byte {
		ip := header.IPv4(packet)
		change(ip)
		ip.SetChecksum(0)
		ip.SetChecksum(^ip.CalculateChecksum())
		return ip
	}
	fragment4 := func(flags uint8, offset uint16) []byte {
		return rewrite4(testpacket.IP(v4, v4, protocolUDP, ports), func(ip header.IPv4) { ip.SetFlagsFragmentOffset(flags, offset) })
	}
	options := rewrite4(testpacket.IP(v4, v4, protocolUDP, append([]byte{1, 1, 1, 0}, ports...)), func(ip header.IPv4) { ip.SetHeaderLength(24) })
	extension := func(kind uint8) []byte {
		return testpacket.IP(v6, v6, kind, append([]byte{protocolUDP, 0, 0, 1, 0, 0, 0, 0}, ports...))
	}
	withPorts := func(a netip.Addr, protocol uint8) Flow { return Flow{a, a, 7, 9, protocol} }
	shim, _, _ := Parse(newLine().originate(t, Encoder{}, testPacket, testEpoch)[0].packet)

	for name, test := range map[string]struct {
		packet []byte
		want   Flow
	}{
		"TCP":             {testpacket.IP(v4, v4, protocolTCP, ports), withPorts(v4, protocolTCP)},
		"ICMP":            {testpacket.IP(v4, v4, 1, ports), Flow{v4, v4, 0, 0, 1}},
		"options":         {options, withPorts(v4, protocolUDP)},
		"do not fragment": {fragment4(header.IPv4FlagDontFragment, 0), withPorts(v4, protocolUDP)},
		"first fragment":  {fragment4(header.IPv4FlagMoreFragments, 0), Flow{v4, v4, 0, 0, protocolUDP}},
		"last fragment":   {fragment4(0, 64), Flow{v4, v4, 0, 0, protocolUDP}},
		"IPv6 options":    {extension(protocolHopByHop), withPorts(v6, protocolUDP)},
		"IPv6 fragment":   {extension(protocolFragment), Flow{v6, v6, 0, 0, protocolUDP}},
	} {
		if flow, ok := ParseFlow(test.packet); !ok || flow != test.want {
			t.Errorf("%s: the origin sees %+v, want %+v", name, flow, test.want)
		}
		wire, _ := Insert(nil, test.packet, shim)
		if _, flow, _ := Parse(wire); flow != test.want {
			t.Errorf("%s: a hop sees %+v, want %+v", name, flow, test.want)
		}
		if test.want.Source.Is4() && !header.IPv4(wire).IsChecksumValid() {
			t.Errorf("%s: wrong header checksum with the shim in", name)
		}
		if stripped, _ := Strip(nil, wire); !bytes.Equal(stripped, test.packet) {
			t.Errorf("%s: stripped to %x, want %x", name, stripped, test.packet)
		}
	}

	for name, packet := range map[string][]byte{
		"empty":           nil,
		"cut short":       testPacket[:len(testPacket)-1],
		"half a port":     testpacket.IP(v4, v4, protocolUDP, ports[:3]),
		"endless options": testpacket.IP(v6, v6, protocolHopByHop, make([]byte, 64)),
	} {
		if _, ok := ParseFlow(packet); ok {
			t.Errorf("%s: accepted", name)
		}
	}
	if _, drop := Insert(nil, testpacket.IP(v4, v4, 1, make([]byte, 65_510)), shim); drop != DropTooBig {
		t.Errorf("a packet with no room for a shim: got %q", drop)
	}
}
