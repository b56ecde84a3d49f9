package netstack

import (
	"encoding/binary"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// fragmentPorts finds the ports of a fragment's datagram, which only the first fragment shows.
// A stream of large and small datagrams then has one series, and stays in order.
type fragmentPorts struct {
	recent *[256]fragmented // by the low bits of the ID; nil until there is one
}

type fragmented struct {
	hosts, whole ibfproto.Flow
	id           uint32
}

// complete returns the flow with its ports, if they are known. The packet has passed ibfproto.Parse.
func (f *fragmentPorts) complete(flow ibfproto.Flow, packet []byte, shim ibfproto.Shim) ibfproto.Flow {
	if flow.DestinationPort != 0 || flow.Protocol != uint8(header.UDPProtocolNumber) {
		return flow
	}
	id, first, payload := readFragment(packet, shim)
	if f.recent == nil {
		f.recent = new([256]fragmented)
	}
	slot := &f.recent[uint8(id)]
	if first && len(payload) >= header.UDPMinimumSize {
		*slot = fragmented{hosts: flow, whole: flow, id: id}
		slot.whole.SourcePort, slot.whole.DestinationPort = header.UDP(payload).SourcePort(), header.UDP(payload).DestinationPort()
	}
	if slot.hosts == flow && slot.id == id {
		return slot.whole
	}
	return flow
}

// readFragment takes a whole datagram for its own first fragment.
func readFragment(packet []byte, shim ibfproto.Shim) (id uint32, first bool, payload []byte) {
	if header.IPVersion(packet) == header.IPv4Version {
		ip := header.IPv4(packet)
		return uint32(ip.ID()), ip.FragmentOffset() == 0, packet[int(ip.HeaderLength())+len(shim):]
	}
	const unit = 8 // of an extension header's length, and the size of a fragment header
	protocol, rest := shim.NextProtocol(), packet[header.IPv6MinimumSize+len(shim):]
	for protocol != uint8(header.UDPProtocolNumber) {
		if protocol == header.IPv6FragmentHeader {
			return binary.BigEndian.Uint32(rest[4:]), binary.BigEndian.Uint16(rest[2:])>>3 == 0, rest[unit:]
		}
		protocol, rest = rest[0], rest[unit+unit*int(rest[1]):]
	}
	return 0, true, rest
}
