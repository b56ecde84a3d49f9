// Package fragment reads where a packet with a shim belongs in its datagram.
package fragment

import (
	"encoding/binary"

	"github.com/ibfgw/ibfgw/ibfproto"
)

const (
	protocolHopByHop    = 0
	protocolRouting     = 43
	protocolFragment    = 44
	protocolDestination = 60
)

// Fragment is one part of a datagram.
type Fragment struct {
	ID uint32
	// First is set for the part whose payload begins with the transport header.
	First   bool
	Payload []byte
}

// Of reports whether a packet is a fragment. It must have passed ibfproto.Parse, which checks the lengths of the headers.
func Of(packet []byte, shim ibfproto.Shim) (f Fragment, is bool) {
	order := binary.BigEndian
	if packet[0]>>4 == 4 {
		const more, offset = 0x2000, 0x1fff
		field := order.Uint16(packet[6:])
		return Fragment{uint32(order.Uint16(packet[4:])), field&offset == 0, packet[4*int(packet[0]&0x0f)+len(shim):]}, field&(more|offset) != 0
	}
	const ipv6HeaderLen = 40
	protocol, rest := shim.NextProtocol(), packet[ipv6HeaderLen+len(shim):]
	for protocol == protocolHopByHop || protocol == protocolRouting || protocol == protocolDestination {
		protocol, rest = rest[0], rest[8+8*int(rest[1]):]
	}
	if protocol != protocolFragment {
		return f, false
	}
	return Fragment{order.Uint32(rest[4:]), order.Uint16(rest[2:])>>3 == 0, rest[8:]}, true
}
