package offload

import (
	"encoding/binary"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/internal/endpoint"
)

// maxSplit is more segments than the kernel ever joins.
const maxSplit = 1024

// Split appends the plain packets that an offloaded one stands for, with finished checksums.
// It may change the packet, and reports false if that is damaged or does not fit its header.
func Split(into *stack.PacketBufferList, h Header, packet []byte) bool {
	if len(packet) < header.IPv4MinimumSize {
		return false
	}
	// Each later change to the header writes a fresh checksum, which would hide the damage.
	if ip := header.IPv4(packet); is4(packet) && (int(ip.HeaderLength()) > len(packet) || !ip.IsChecksumValid()) {
		return false
	}
	if h.segmentation != unix.VIRTIO_NET_HDR_GSO_NONE {
		return h.segment(into, packet)
	}
	if h.flags&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0 {
		if h.checksumStart < 0 || h.checksumStart+h.checksumOffset+2 > len(packet) {
			return false
		}
		finishChecksum(packet[h.checksumStart:], h.checksumOffset)
	}
	into.PushBack(endpoint.Copy(packet))
	return true
}

// finishChecksum expects the field to hold the sum of the pseudo-header.
func finishChecksum(transport []byte, offset int) {
	sum := ^checksum.Checksum(transport, 0)
	if sum == 0 {
		sum = 0xffff // the same number; to UDP, zero would mean "no checksum"
	}
	binary.BigEndian.PutUint16(transport[offset:], sum)
}

func (h Header) segment(into *stack.PacketBufferList, packet []byte) bool {
	protocol, start, headersLen, ok := h.locateTransport(packet)
	payload := packet[min(headersLen, len(packet)):]
	if !ok || len(payload) == 0 || len(payload) > maxSplit*h.segmentLen {
		return false
	}
	for offset := 0; offset < len(payload); offset += h.segmentLen {
		chunk := payload[offset:min(offset+h.segmentLen, len(payload))]
		view := buffer.NewViewSize(headersLen + len(chunk))
		segment := view.AsSlice()
		copy(segment[copy(segment, packet[:headersLen]):], chunk)
		if is4(segment) {
			header.IPv4(segment).SetID(header.IPv4(packet).ID() + uint16(offset/h.segmentLen))
		}
		setLength(segment, len(segment))

		transport := segment[start:]
		if protocol == protocolUDP {
			header.UDP(transport).SetLength(uint16(len(transport)))
		} else {
			adjustTCP(transport, offset, offset+len(chunk) == len(payload))
		}
		field := checksumOffsetOf(protocol)
		binary.BigEndian.PutUint16(transport[field:], pseudoHeaderSum(segment, protocol, len(transport)))
		finishChecksum(transport, field)
		into.PushBack(endpoint.Adopt(view))
	}
	return true
}

// locateTransport does not trust the header's own length field, which counts
// whatever lay in the kernel's linear buffer.
func (h Header) locateTransport(packet []byte) (protocol uint8, start, end int, ok bool) {
	start = header.IPv6MinimumSize
	if is4(packet) {
		start = int(header.IPv4(packet).HeaderLength())
	}
	if h.flags&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0 {
		start = max(start, h.checksumStart)
	}
	if start < header.IPv4MinimumSize {
		return 0, 0, 0, false
	}
	switch h.segmentation {
	case unix.VIRTIO_NET_HDR_GSO_UDP_L4:
		return protocolUDP, start, start + header.UDPMinimumSize, true
	case unix.VIRTIO_NET_HDR_GSO_TCPV4, unix.VIRTIO_NET_HDR_GSO_TCPV6:
		if len(packet) >= start+header.TCPMinimumSize {
			length := int(header.TCP(packet[start:]).DataOffset())
			return protocolTCP, start, start + length, length >= header.TCPMinimumSize
		}
	}
	return 0, 0, 0, false
}

func adjustTCP(tcp header.TCP, offset int, last bool) {
	tcp.SetSequenceNumber(tcp.SequenceNumber() + uint32(offset))
	flags := tcp.Flags()
	if !last {
		flags &^= header.TCPFlagFin | header.TCPFlagPsh
	}
	if offset > 0 {
		flags &^= header.TCPFlagCwr
	}
	tcp.SetFlags(uint8(flags))
}
