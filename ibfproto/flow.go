package ibfproto

import (
	"encoding/binary"
	"net/netip"
)

// Flow is the 5-tuple to which a shim is bound. The ports are zero for a protocol that has
// none, and for every fragment of a datagram, since only the first would show them.
type Flow struct {
	Source, Destination         netip.Addr
	SourcePort, DestinationPort uint16
	Protocol                    uint8
}

// Protocol numbers that shape a flow.
const (
	protocolHopByHop    = 0
	protocolTCP         = 6
	protocolUDP         = 17
	protocolDCCP        = 33
	protocolRouting     = 43
	protocolFragment    = 44
	protocolDestination = 60
	protocolSCTP        = 132
	protocolUDPLite     = 136
)

// ParseFlow returns the flow of an IPv4 or IPv6 packet that has no shim.
// It reports false if the packet is malformed.
func ParseFlow(packet []byte) (Flow, bool) {
	ip, ok := parseIP(packet)
	if !ok {
		return Flow{}, false
	}
	return ip.flow(ip.protocol(), packet[len(ip):])
}

// flow reads the 5-tuple from the header and from a payload of the given protocol.
func (ip ipHeader) flow(protocol uint8, payload []byte) (flow Flow, ok bool) {
	var fragment bool
	if ip.is4() {
		flow.Source, flow.Destination = netip.AddrFrom4([4]byte(ip[12:])), netip.AddrFrom4([4]byte(ip[16:]))
		const moreFragmentsAndOffset = 0x3fff
		fragment = binary.BigEndian.Uint16(ip[6:])&moreFragmentsAndOffset != 0
	} else {
		flow.Source, flow.Destination = netip.AddrFrom16([16]byte(ip[8:])), netip.AddrFrom16([16]byte(ip[24:]))
		if protocol, payload, fragment, ok = skipExtensions(protocol, payload); !ok {
			return Flow{}, false
		}
	}
	flow.Protocol = protocol
	if fragment || !hasPorts(protocol) {
		return flow, true
	}
	if len(payload) < 4 {
		return Flow{}, false
	}
	flow.SourcePort, flow.DestinationPort = binary.BigEndian.Uint16(payload), binary.BigEndian.Uint16(payload[2:])
	return flow, true
}

// skipExtensions walks IPv6 extension headers (RFC 8200, section 4). It stops after a fragment
// header, whose next-header field is the last that all fragments agree on.
func skipExtensions(protocol uint8, payload []byte) (upper uint8, rest []byte, fragment, ok bool) {
	for {
		switch protocol {
		case protocolFragment:
			if len(payload) < 8 {
				return 0, nil, false, false
			}
			return payload[0], payload[8:], true, true
		case protocolHopByHop, protocolRouting, protocolDestination:
			if len(payload) < 8 || len(payload) < 8+8*int(payload[1]) {
				return 0, nil, false, false
			}
			protocol, payload = payload[0], payload[8+8*int(payload[1]):]
		default:
			return protocol, payload, false, true
		}
	}
}

func hasPorts(protocol uint8) bool {
	switch protocol {
	case protocolTCP, protocolUDP, protocolDCCP, protocolSCTP, protocolUDPLite:
		return true
	}
	return false
}

// flowContext is a flow as the PRF reads it. Its length tells the two families apart.
type flowContext struct {
	buffer [2*16 + 5]byte
	length int
}

func (c *flowContext) set(flow *Flow) {
	rest := c.buffer[:]
	if flow.Source.Is4() && flow.Destination.Is4() {
		*(*[4]byte)(rest), *(*[4]byte)(rest[4:]) = flow.Source.As4(), flow.Destination.As4()
		rest = rest[8:]
	} else {
		*(*[16]byte)(rest), *(*[16]byte)(rest[16:]) = flow.Source.As16(), flow.Destination.As16()
		rest = rest[32:]
	}
	rest[0] = flow.Protocol
	binary.BigEndian.PutUint16(rest[1:], flow.SourcePort)
	binary.BigEndian.PutUint16(rest[3:], flow.DestinationPort)
	c.length = len(c.buffer) - len(rest) + 5
}

func (c *flowContext) bytes() []byte { return c.buffer[:c.length] }

// tag is a checksum of the flow. It protects nothing: it lets a hop tell a shim on the wrong
// packet from a forged credential, which would otherwise fail alike.
func (c *flowContext) tag() (sum uint8) {
	for _, b := range c.bytes() {
		sum += b
	}
	return sum
}
