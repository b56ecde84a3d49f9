// Package rawip reads, changes and makes the IP packets that a gateway handles itself.
// A packet that is passed in has passed ibfproto.ParseFlow, which checks the lengths of its headers.
package rawip

import (
	"encoding/binary"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

const (
	protocolHopByHop    = 0
	protocolICMP        = 1
	protocolUDP         = 17
	protocolRouting     = 43
	protocolFragment    = 44
	protocolICMPv6      = 58
	protocolDestination = 60
)

// Payload is what follows a packet's IP headers.
type Payload struct {
	Protocol uint8
	Bytes    []byte
	// Fragment is set for any part of a datagram, and Continues for one that lacks its start.
	Fragment, Continues bool
	ID                  uint32 // of a fragment's datagram
}

// PayloadOf returns a view into the packet.
func PayloadOf(packet []byte) Payload {
	if is4(packet) {
		ip := header.IPv4(packet)
		continues := ip.FragmentOffset() > 0
		return Payload{ip.Protocol(), packet[ip.HeaderLength():], continues || ip.More(), continues, uint32(ip.ID())}
	}
	p := Payload{Protocol: header.IPv6(packet).NextHeader(), Bytes: packet[header.IPv6MinimumSize:]}
	for p.Protocol == protocolHopByHop || p.Protocol == protocolRouting || p.Protocol == protocolDestination {
		p.Protocol, p.Bytes = p.Bytes[0], p.Bytes[8+8*int(p.Bytes[1]):]
	}
	if f := header.IPv6Fragment(p.Bytes); p.Protocol == protocolFragment {
		return Payload{f.NextHeader(), f.Payload(), true, f.FragmentOffset() > 0, f.ID()}
	}
	return p
}

// UDP returns the header of a UDP datagram, if the payload begins with one.
func (p Payload) UDP() (header.UDP, bool) {
	return p.Bytes, p.Protocol == protocolUDP && !p.Continues && len(p.Bytes) >= header.UDPMinimumSize
}

// Readdress gives a UDP packet, or a fragment of one, another source and destination. An address that is not valid stays as it is.
// UDP's checksum is adjusted and not made anew (RFC 1624), so damage still shows.
func Readdress(packet []byte, source, destination netip.Addr) {
	addresses := addressesOf(packet)
	before := checksum.Checksum(addresses, 0)
	copy(addresses, source.AsSlice())
	copy(addresses[len(addresses)/2:], destination.AsSlice())
	if ip := header.IPv4(packet); is4(packet) {
		ip.SetChecksum(0)
		ip.SetChecksum(^ip.CalculateChecksum())
	}
	if udp, is := PayloadOf(packet).UDP(); is && udp.Checksum() != 0 {
		sum := ^checksum.Combine(checksum.Combine(^udp.Checksum(), ^before), checksum.Checksum(addresses, 0))
		if sum == 0 {
			sum = 0xffff // zero would mean "no checksum"
		}
		udp.SetChecksum(sum)
	}
}

func is4(packet []byte) bool { return header.IPVersion(packet) == header.IPv4Version }

// addressesOf returns the source and the destination, which lie side by side.
func addressesOf(packet []byte) []byte {
	if is4(packet) {
		return packet[12:20]
	}
	return packet[8:40]
}

// Addresses returns a packet's source and destination.
func Addresses(packet []byte) (source, destination netip.Addr) {
	both := addressesOf(packet)
	source, _ = netip.AddrFromSlice(both[:len(both)/2])
	destination, _ = netip.AddrFromSlice(both[len(both)/2:])
	return source, destination
}

// Header describes the IP header of a control message.
type Header struct {
	From, To netip.Addr
	Protocol uint8
	HopLimit uint8
	// RouterAlert adds that option, as IGMP and MLD need.
	RouterAlert bool
}

// Wrap returns a packet with a message of ICMP, IGMP or PIM, which all have their checksum in the same place. It fills that in.
func (h Header) Wrap(message []byte) []byte {
	const internetworkControl = 0xc0
	binary.BigEndian.PutUint16(message[2:], ^h.Sum(message))
	if h.From.Is4() {
		fields := header.IPv4Fields{TOS: internetworkControl, TTL: h.HopLimit, Protocol: h.Protocol, SrcAddr: address(h.From), DstAddr: address(h.To)}
		if h.RouterAlert {
			fields.Options = header.IPv4OptionsSerializer{&header.IPv4SerializableRouterAlertOption{}}
		}
		ip := make(header.IPv4, header.IPv4MinimumSize+int(fields.Options.Length()))
		fields.TotalLength = uint16(len(ip) + len(message))
		ip.Encode(&fields)
		ip.SetChecksum(^ip.CalculateChecksum())
		return append(ip, message...)
	}
	fields := header.IPv6Fields{TransportProtocol: tcpip.TransportProtocolNumber(h.Protocol), HopLimit: h.HopLimit, SrcAddr: address(h.From), DstAddr: address(h.To)}
	if h.RouterAlert {
		fields.ExtensionHeaders = header.IPv6ExtHdrSerializer{header.IPv6SerializableHopByHopExtHdr{&header.IPv6RouterAlertOption{Value: header.IPv6RouterAlertMLD}}}
	}
	ip := make(header.IPv6, header.IPv6MinimumSize+fields.ExtensionHeaders.Length())
	fields.PayloadLength = uint16(fields.ExtensionHeaders.Length() + len(message))
	ip.Encode(&fields)
	return append(ip, message...)
}

// Sum returns the sum of such a message, which is 0xffff if it is intact. Only IPv6 adds a pseudo-header.
func (h Header) Sum(message []byte) uint16 {
	if h.From.Is4() {
		return checksum.Checksum(message, 0)
	}
	return checksum.Checksum(message, header.PseudoHeaderChecksum(tcpip.TransportProtocolNumber(h.Protocol), address(h.From), address(h.To), uint16(len(message))))
}

func address(addr netip.Addr) tcpip.Address { return tcpip.AddrFromSlice(addr.AsSlice()) }
