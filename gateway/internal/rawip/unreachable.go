package rawip

import (
	"slices"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// Unreachable returns the ICMP error that tells a unicast packet's sender that its destination cannot be reached,
// or nil if the packet must not get one (RFC 1812, section 4.3.2.7 and RFC 4443, section 2.4).
// It comes from that destination: a host refuses a packet from an address of its own.
func Unreachable(packet []byte) []byte {
	const hopLimit, icmpLen = 64, 8
	payload := PayloadOf(packet)
	if payload.Continues || isError(payload) {
		return nil
	}
	source, destination := Addresses(packet)
	h := Header{From: destination, To: source, Protocol: protocolICMP, HopLimit: hopLimit}
	start, room := [icmpLen]byte{byte(header.ICMPv4DstUnreachable), byte(header.ICMPv4HostUnreachable)}, header.IPv4MinimumProcessableDatagramSize-header.IPv4MinimumSize
	if !is4(packet) {
		h.Protocol = protocolICMPv6
		start, room = [icmpLen]byte{byte(header.ICMPv6DstUnreachable), byte(header.ICMPv6AddressUnreachable)}, header.IPv6MinimumMTU-header.IPv6MinimumSize
	}
	return h.Wrap(slices.Concat(start[:], packet[:min(len(packet), room-icmpLen)]))
}

func isError(p Payload) bool {
	switch p.Protocol {
	case protocolICMP:
		return len(p.Bytes) == 0 || !slices.Contains([]header.ICMPv4Type{header.ICMPv4Echo, header.ICMPv4EchoReply, header.ICMPv4Timestamp}, header.ICMPv4Type(p.Bytes[0]))
	case protocolICMPv6:
		return len(p.Bytes) == 0 || header.ICMPv6Type(p.Bytes[0]).IsErrorType()
	}
	return false
}
