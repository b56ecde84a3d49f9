package endpoint

import (
	"encoding/binary"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// MAC is an Ethernet address.
type MAC [header.EthernetAddressSize]byte

// Everyone is the broadcast address.
var Everyone = MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

// PutEthernet writes the Ethernet header for an IP packet.
// A multicast packet goes to its group's address (RFC 1112, RFC 2464), a limited broadcast to everyone, and any other to unicast.
func PutEthernet(b []byte, from, unicast MAC, packet []byte) {
	to, kind := unicast, header.IPv4ProtocolNumber
	switch {
	case header.IPVersion(packet) == header.IPv6Version:
		kind = header.IPv6ProtocolNumber
		if len(packet) >= header.IPv6MinimumSize && packet[24] == 0xff {
			to = MAC{0x33, 0x33, packet[36], packet[37], packet[38], packet[39]}
		}
	case len(packet) < header.IPv4MinimumSize:
	case packet[16]>>4 == 0xe:
		to = MAC{0x01, 0x00, 0x5e, packet[17] & 0x7f, packet[18], packet[19]}
	case header.IPv4(packet).DestinationAddress() == header.IPv4Broadcast:
		to = Everyone
	}
	*(*MAC)(b), *(*MAC)(b[6:]) = to, from
	binary.BigEndian.PutUint16(b[12:], uint16(kind))
}

// Unpad returns the IP packet in an Ethernet frame, without what pads a short frame.
// It reports false if the frame holds none.
func Unpad(frame []byte) ([]byte, bool) {
	if len(frame) < header.EthernetMinimumSize+header.IPv4MinimumSize {
		return nil, false
	}
	var length int
	packet := frame[header.EthernetMinimumSize:]
	switch header.Ethernet(frame).Type() {
	case header.IPv4ProtocolNumber:
		length = int(header.IPv4(packet).TotalLength())
	case header.IPv6ProtocolNumber:
		length = header.IPv6MinimumSize + int(binary.BigEndian.Uint16(packet[4:]))
	default:
		return nil, false
	}
	return packet[:min(length, len(packet))], true
}
