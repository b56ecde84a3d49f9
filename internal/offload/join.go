package offload

import (
	"bytes"
	"encoding/binary"
	"math"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// MaxJoin is the most segments that every kernel takes in one packet.
const MaxJoin = 64

// Joined is a run of packets that the kernel can take as one, and split again at the socket.
type Joined struct {
	Header Header
	// Headers are the IP and transport headers for the whole run. Each packet contributes
	// what follows its own, which have the same length.
	Headers []byte
	Count   int
}

// Scratch is room for the Headers of a Joined.
type Scratch [header.IPv6MinimumSize + header.TCPHeaderMaximumSize]byte

// Join finds how many of the leading packets are consecutive segments of one flow. With a Count
// of 1 there is nothing to join. udp allows UDP as well as TCP.
func Join(packets [][]byte, udp bool, scratch *Scratch) Joined {
	first, ok := readSegment(packets[0])
	if !ok || first.protocol == protocolUDP && !udp {
		return Joined{Count: 1}
	}
	last, count, length := first, 1, len(first.packet)
	for ; count < min(len(packets), MaxJoin) && last.payloadLen() == first.payloadLen(); count++ {
		next, ok := readSegment(packets[count])
		// The kernel will not check the checksums of a joined packet, so we must.
		if !ok || !next.follows(last) || length+next.payloadLen() > math.MaxUint16 || !next.intact() || count == 1 && !first.intact() {
			break
		}
		last, length = next, length+next.payloadLen()
	}
	if count == 1 {
		return Joined{Count: 1}
	}

	headers := scratch[:copy(scratch[:], first.packet[:first.end])]
	setLength(headers, length)
	h := Header{
		flags: unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, segmentation: unix.VIRTIO_NET_HDR_GSO_TCPV6,
		headersLen: first.end, segmentLen: first.payloadLen(), checksumStart: first.start, checksumOffset: checksumOffsetOf(first.protocol),
	}
	transport := headers[first.start:]
	if first.protocol == protocolUDP {
		h.segmentation = unix.VIRTIO_NET_HDR_GSO_UDP_L4
		header.UDP(transport).SetLength(uint16(length - first.start))
	} else {
		if is4(headers) {
			h.segmentation = unix.VIRTIO_NET_HDR_GSO_TCPV4
		}
		header.TCP(transport).SetFlags(uint8(last.tcp().Flags()))
	}
	binary.BigEndian.PutUint16(transport[h.checksumOffset:], pseudoHeaderSum(headers, first.protocol, length-first.start))
	return Joined{Header: h, Headers: headers, Count: count}
}

// segment is a whole TCP or UDP packet with a payload, and with no IP options or extensions.
type segment struct {
	packet     []byte
	protocol   uint8
	start, end int // of the transport header
}

func readSegment(packet []byte) (s segment, ok bool) {
	s.packet = packet
	switch {
	case len(packet) > header.IPv6MinimumSize && header.IPVersion(packet) == header.IPv6Version:
		s.protocol, s.start = header.IPv6(packet).NextHeader(), header.IPv6MinimumSize
	case len(packet) > header.IPv4MinimumSize && packet[0] == 0x45 && !header.IPv4(packet).More() && header.IPv4(packet).FragmentOffset() == 0:
		s.protocol, s.start = header.IPv4(packet).Protocol(), header.IPv4MinimumSize
	default:
		return s, false
	}
	switch transport := packet[s.start:]; {
	case s.protocol == protocolUDP && len(transport) > header.UDPMinimumSize:
		s.end = s.start + header.UDPMinimumSize
		return s, int(header.UDP(transport).Length()) == len(transport)
	case s.protocol == protocolTCP && len(transport) > header.TCPMinimumSize:
		s.end = s.start + int(s.tcp().DataOffset())
		return s, s.end >= s.start+header.TCPMinimumSize && s.end < len(packet) && s.tcp().Flags()&^header.TCPFlagPsh == header.TCPFlagAck
	}
	return s, false
}

func (s segment) tcp() header.TCP { return s.packet[s.start:] }
func (s segment) payloadLen() int { return len(s.packet) - s.end }

func (s segment) intact() bool {
	transport := s.packet[s.start:]
	return checksum.Checksum(transport, pseudoHeaderSum(s.packet, s.protocol, len(transport))) == 0xffff
}

// follows reports whether splitting would give this segment back after the one before.
func (s segment) follows(before segment) bool {
	if s.start != before.start || s.end != before.end || s.payloadLen() > before.payloadLen() {
		return false
	}
	same := func(from, to int) bool { return bytes.Equal(s.packet[from:to], before.packet[from:to]) }
	if is4(s.packet) {
		// With DF set, the ID means nothing (RFC 6864).
		ip := header.IPv4(s.packet)
		if !same(0, 2) || !same(6, 10) || !same(12, 24) || ip.Flags()&header.IPv4FlagDontFragment == 0 && ip.ID() != header.IPv4(before.packet).ID()+1 {
			return false
		}
	} else if !same(0, 4) || !same(6, 44) {
		return false
	}
	if s.protocol == protocolUDP {
		return true
	}
	// The acknowledgement, the window and the options must match.
	return before.tcp().Flags() == header.TCPFlagAck && s.tcp().SequenceNumber() == before.tcp().SequenceNumber()+uint32(before.payloadLen()) &&
		same(s.start+8, s.start+13) && same(s.start+14, s.start+16) && same(s.start+18, s.end)
}
