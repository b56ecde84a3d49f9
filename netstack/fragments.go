package netstack

import (
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/fragment"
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
	part, is := fragment.Of(packet, shim)
	if !is {
		return flow
	}
	if f.recent == nil {
		f.recent = new([256]fragmented)
	}
	slot := &f.recent[uint8(part.ID)]
	if part.First && len(part.Payload) >= header.UDPMinimumSize {
		*slot = fragmented{hosts: flow, whole: flow, id: part.ID}
		slot.whole.SourcePort, slot.whole.DestinationPort = header.UDP(part.Payload).SourcePort(), header.UDP(part.Payload).DestinationPort()
	}
	if slot.hosts == flow && slot.id == part.ID {
		return slot.whole
	}
	return flow
}
