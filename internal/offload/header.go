// Package offload converts between plain IP packets and the kernel's offloaded ones, which
// come with a virtio-net header: a checksum left unfinished, or many segments in one packet.
package offload

import (
	"encoding/binary"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// HeaderLen is the size of struct virtio_net_hdr.
const HeaderLen = 10

// Header is struct virtio_net_hdr, with offsets that count from the IP header.
type Header struct {
	flags, segmentation           uint8
	headersLen, segmentLen        int
	checksumStart, checksumOffset int
}

// ParseHeader reads the header of a frame whose IP packet begins at linkLen.
func ParseHeader(b []byte, linkLen int) Header {
	field := func(offset int) int { return int(binary.NativeEndian.Uint16(b[offset:])) }
	return Header{
		flags: b[0], segmentation: b[1] &^ unix.VIRTIO_NET_HDR_GSO_ECN, segmentLen: field(4),
		checksumStart: field(6) - linkLen, checksumOffset: field(8),
	}
}

// Put is the inverse of ParseHeader.
func (h Header) Put(b []byte, linkLen int) {
	clear(b[:HeaderLen])
	if h == (Header{}) {
		return
	}
	b[0], b[1] = h.flags, h.segmentation
	for i, value := range [...]int{h.headersLen + linkLen, h.segmentLen, h.checksumStart + linkLen, h.checksumOffset} {
		binary.NativeEndian.PutUint16(b[2+2*i:], uint16(value))
	}
}

const (
	protocolTCP = uint8(header.TCPProtocolNumber)
	protocolUDP = uint8(header.UDPProtocolNumber)
)

func is4(packet []byte) bool { return header.IPVersion(packet) == header.IPv4Version }

func checksumOffsetOf(protocol uint8) int {
	if protocol == protocolTCP {
		return header.TCPChecksumOffset
	}
	return 6
}

// pseudoHeaderSum is the part of a transport checksum that the IP header contributes.
func pseudoHeaderSum(packet []byte, protocol uint8, transportLen int) uint16 {
	addresses := packet[12:20]
	if !is4(packet) {
		addresses = packet[8:40]
	}
	return checksum.Checksum(addresses, checksum.Combine(uint16(protocol), uint16(transportLen)))
}

// setLength rewrites the IP header at the start of packet for a new total length.
func setLength(packet []byte, length int) {
	if !is4(packet) {
		header.IPv6(packet).SetPayloadLength(uint16(length - header.IPv6MinimumSize))
		return
	}
	ip := header.IPv4(packet)
	ip.SetTotalLength(uint16(length))
	ip.SetChecksum(0)
	ip.SetChecksum(^ip.CalculateChecksum())
}
