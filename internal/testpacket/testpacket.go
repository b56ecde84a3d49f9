// Package testpacket builds IP packets for tests and simulations. It uses gVisor's encoders,
// so that our own parsers are checked against someone else's idea of a packet.
package testpacket

import (
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// IP returns an IPv4 or IPv6 packet with a TTL of 1.
func IP(from, to netip.Addr, protocol uint8, payload []byte) []byte {
	if from.Is4() {
		ip := make(header.IPv4, header.IPv4MinimumSize)
		ip.Encode(&header.IPv4Fields{
			TotalLength: uint16(len(ip) + len(payload)), TTL: 1, Protocol: protocol,
			SrcAddr: address(from), DstAddr: address(to),
		})
		ip.SetChecksum(^ip.CalculateChecksum())
		return append(ip, payload...)
	}
	ip := make(header.IPv6, header.IPv6MinimumSize)
	ip.Encode(&header.IPv6Fields{
		PayloadLength: uint16(len(payload)), HopLimit: 1, TransportProtocol: tcpip.TransportProtocolNumber(protocol),
		SrcAddr: address(from), DstAddr: address(to),
	})
	return append(ip, payload...)
}

// UDP returns a packet that holds a UDP datagram with a correct checksum.
func UDP(from, to netip.AddrPort, payload []byte) []byte {
	udp := header.UDP(append(make([]byte, header.UDPMinimumSize), payload...))
	udp.Encode(&header.UDPFields{SrcPort: from.Port(), DstPort: to.Port(), Length: uint16(len(udp))})
	pseudo := header.PseudoHeaderChecksum(header.UDPProtocolNumber, address(from.Addr()), address(to.Addr()), uint16(len(udp)))
	if sum := ^checksum.Checksum(udp, pseudo); sum != 0 {
		udp.SetChecksum(sum)
	} else {
		udp.SetChecksum(0xffff) // zero would mean "no checksum"
	}
	return IP(from.Addr(), to.Addr(), uint8(header.UDPProtocolNumber), udp)
}

func address(addr netip.Addr) tcpip.Address { return tcpip.AddrFromSlice(addr.AsSlice()) }
