// Package endpoint holds what our netstack link endpoints have in common.
package endpoint

import (
	"sync/atomic"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// BatchDispatcher is a dispatcher that can take a whole batch, which netstack's own cannot.
// The packets are borrowed, and each has its NetworkProtocolNumber set.
type BatchDispatcher interface {
	DeliverNetworkPackets(packets stack.PacketBufferList)
}

// Base is a stack.LinkEndpoint for bare IP packets, except for WritePackets.
type Base struct {
	mtu        atomic.Uint32
	address    atomic.Pointer[tcpip.LinkAddress]
	dispatcher atomic.Pointer[stack.NetworkDispatcher]
	onClose    atomic.Pointer[func()]
}

// Deliver hands inbound packets to whatever is attached, and reports whether anything is.
// It is a function so that the endpoints that embed Base do not export it.
func Deliver(b *Base, packets stack.PacketBufferList) bool {
	dispatcher := b.dispatcher.Load()
	if dispatcher == nil {
		return false
	}
	if batcher, ok := (*dispatcher).(BatchDispatcher); ok {
		batcher.DeliverNetworkPackets(packets)
		return true
	}
	for _, packet := range packets.AsSlice() {
		(*dispatcher).DeliverNetworkPacket(packet.NetworkProtocolNumber, packet)
	}
	return true
}

// Attach implements stack.LinkEndpoint. A batch that is under way finishes with the old dispatcher.
func (b *Base) Attach(dispatcher stack.NetworkDispatcher) {
	if dispatcher == nil {
		b.dispatcher.Store(nil)
		return
	}
	b.dispatcher.Store(&dispatcher)
}

// IsAttached implements stack.LinkEndpoint.
func (b *Base) IsAttached() bool { return b.dispatcher.Load() != nil }

// MTU implements stack.LinkEndpoint.
func (b *Base) MTU() uint32 { return b.mtu.Load() }

// SetMTU implements stack.LinkEndpoint.
func (b *Base) SetMTU(mtu uint32) { b.mtu.Store(mtu) }

// SetOnCloseAction implements stack.LinkEndpoint.
func (b *Base) SetOnCloseAction(action func()) { b.onClose.Store(&action) }

// Close implements stack.LinkEndpoint. It runs the close action, once.
// A stack's action removes the NIC and so calls Close again: hold no lock around this.
func (b *Base) Close() {
	if action := b.onClose.Swap(nil); action != nil && *action != nil {
		(*action)()
	}
}

// Wait implements stack.LinkEndpoint.
func (*Base) Wait() {}

// Capabilities implements stack.LinkEndpoint.
func (*Base) Capabilities() stack.LinkEndpointCapabilities { return stack.CapabilityNone }

// ARPHardwareType implements stack.LinkEndpoint.
func (*Base) ARPHardwareType() header.ARPHardwareType { return header.ARPHardwareNone }

// MaxHeaderLength implements stack.LinkEndpoint.
func (*Base) MaxHeaderLength() uint16 { return 0 }

// LinkAddress implements stack.LinkEndpoint.
func (b *Base) LinkAddress() tcpip.LinkAddress {
	if address := b.address.Load(); address != nil {
		return *address
	}
	return ""
}

// SetLinkAddress implements stack.LinkEndpoint. No packet carries the address.
func (b *Base) SetLinkAddress(address tcpip.LinkAddress) { b.address.Store(&address) }

// AddHeader implements stack.LinkEndpoint.
func (*Base) AddHeader(*stack.PacketBuffer) {}

// ParseHeader implements stack.LinkEndpoint.
func (*Base) ParseHeader(*stack.PacketBuffer) bool { return true }
