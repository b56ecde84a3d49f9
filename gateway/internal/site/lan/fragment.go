package lan

import (
	"encoding/binary"
	"math"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// fragmenter cuts up a packet that is too big for the LAN. A router would not for IPv6 or with
// DF set, but the overlay is one link: the sender cannot learn of a narrow LAN at its far end,
// and has set DF only because that is its kernel's default.
type fragmenter struct {
	ip, rest     []byte // the IP header, and the payload that is yet to go
	offset, step int
	more         bool // the packet is a fragment itself, and not the last
	id           uint32
	protocol     uint8 // for IPv6's fragment header
}

// newFragmenter takes a packet whose IP header has been checked, and an ID in case it has none.
func newFragmenter(packet []byte, mtu int, id uint32) (f fragmenter, ok bool) {
	f.id = id
	if header.IPVersion(packet) == header.IPv4Version {
		ip := header.IPv4(packet)
		f.ip, f.rest = packet[:ip.HeaderLength()], packet[ip.HeaderLength():]
		f.offset, f.more = int(ip.FragmentOffset()), ip.More()
		// In a whole packet with DF set, the ID means nothing, and is often zero (RFC 6864).
		if f.more || f.offset > 0 || ip.Flags()&header.IPv4FlagDontFragment == 0 {
			f.id = uint32(ip.ID())
		}
		ok = ip.IsChecksumValid() // ours must not hide damage
	} else {
		ok = f.readIPv6(packet)
		mtu -= header.IPv6FragmentHeaderSize
	}
	f.step = (mtu - len(f.ip)) &^ 7
	return f, ok && f.step > 0 && len(f.rest) > 0 && f.offset+len(f.rest) <= math.MaxUint16
}

func (f *fragmenter) readIPv6(packet []byte) bool {
	const hopByHop, routing, destinationOptions = 0, 43, 60
	f.ip, f.rest, f.protocol = packet[:header.IPv6MinimumSize], packet[header.IPv6MinimumSize:], header.IPv6(packet).NextHeader()
	switch f.protocol {
	case hopByHop, routing, destinationOptions:
		return false // these may have to precede the fragment header, and data hardly ever has them
	case header.IPv6FragmentHeader:
		fragment := header.IPv6Fragment(f.rest)
		if !fragment.IsValid() {
			return false
		}
		f.rest, f.protocol, f.id = fragment.Payload(), fragment.NextHeader(), fragment.ID()
		f.offset, f.more = 8*int(fragment.FragmentOffset()), fragment.More()
	}
	return true
}

func (f *fragmenter) appendNext(b []byte) []byte {
	start, size := len(b), min(f.step, len(f.rest))
	var more uint8
	if f.more || size < len(f.rest) {
		more = 1 // the lowest flag in both families
	}
	if b = append(b, f.ip...); header.IPVersion(f.ip) == header.IPv4Version {
		ip := header.IPv4(b[start:])
		ip.SetTotalLength(uint16(len(ip) + size))
		ip.SetID(uint16(f.id))
		ip.SetFlagsFragmentOffset(more, uint16(f.offset))
		ip.SetChecksum(0)
		ip.SetChecksum(^ip.CalculateChecksum())
	} else {
		ip := header.IPv6(b[start:])
		ip.SetNextHeader(header.IPv6FragmentHeader)
		ip.SetPayloadLength(uint16(header.IPv6FragmentHeaderSize + size))
		b = binary.BigEndian.AppendUint16(append(b, f.protocol, 0), uint16(f.offset)|uint16(more))
		b = binary.BigEndian.AppendUint32(b, f.id)
	}
	b = append(b, f.rest[:size]...)
	f.rest, f.offset = f.rest[size:], f.offset+size
	return b
}
