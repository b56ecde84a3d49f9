package endpoint

import (
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// Receiver is a function that takes a link endpoint's inbound packets, in place of a stack.
// The packets are borrowed.
type Receiver func(packets stack.PacketBufferList)

// DeliverNetworkPackets implements BatchDispatcher.
func (r Receiver) DeliverNetworkPackets(packets stack.PacketBufferList) { r(packets) }

// DeliverNetworkPacket implements stack.NetworkDispatcher.
func (r Receiver) DeliverNetworkPacket(protocol tcpip.NetworkProtocolNumber, packet *stack.PacketBuffer) {
	packet.NetworkProtocolNumber = protocol
	var batch stack.PacketBufferList
	batch.PushBack(packet)
	r(batch)
}

// DeliverLinkPacket implements stack.NetworkDispatcher. Only packet sockets want these.
func (Receiver) DeliverLinkPacket(tcpip.NetworkProtocolNumber, *stack.PacketBuffer) {}
