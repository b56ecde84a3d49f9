package ibfproto

import (
	"encoding/binary"
	"math"
)

// ipHeader is what stays in front of the shim: an IPv4 header with its options,
// or the fixed IPv6 header.
type ipHeader []byte

const (
	ipv4HeaderLen = 20
	ipv6HeaderLen = 40
)

// parseIP returns the header of a packet whose length field agrees with its size.
func parseIP(packet []byte) (ipHeader, bool) {
	if len(packet) < ipv4HeaderLen {
		return nil, false
	}
	switch packet[0] >> 4 {
	case 4:
		headerLen := 4 * int(packet[0]&0x0f)
		if headerLen >= ipv4HeaderLen && headerLen <= len(packet) && int(binary.BigEndian.Uint16(packet[2:])) == len(packet) {
			return ipHeader(packet[:headerLen]), true
		}
	case 6:
		if ipv6HeaderLen+int(binary.BigEndian.Uint16(packet[4:])) == len(packet) {
			return ipHeader(packet[:ipv6HeaderLen]), true
		}
	}
	return nil, false
}

func (ip ipHeader) is4() bool { return ip[0]>>4 == 4 }

func (ip ipHeader) protocol() uint8 {
	if ip.is4() {
		return ip[9]
	}
	return ip[6]
}

// canCarry reports whether the length field can express a payload of that size.
func (ip ipHeader) canCarry(payloadLen int) bool {
	if ip.is4() {
		payloadLen += len(ip)
	}
	return payloadLen <= math.MaxUint16
}

// setPayload rewrites the fields that describe what follows the header.
func (ip ipHeader) setPayload(protocol uint8, length int) {
	if !ip.is4() {
		ip[6] = protocol
		binary.BigEndian.PutUint16(ip[4:], uint16(length))
		return
	}
	ip[9], ip[10], ip[11] = protocol, 0, 0
	binary.BigEndian.PutUint16(ip[2:], uint16(len(ip)+length))
	var sum uint32
	for i := 0; i < len(ip); i += 2 {
		sum += uint32(binary.BigEndian.Uint16(ip[i:]))
	}
	sum = sum>>16 + sum&0xffff
	binary.BigEndian.PutUint16(ip[10:], ^uint16(sum+sum>>16))
}
