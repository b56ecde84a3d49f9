// Package userspace is a host inside the gateway's process: a netstack with the gateway's
// addresses. It serves embedded programs and the UDP bridges in every mode, and with no device
// it is the site's whole network stack.
package userspace

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/icmp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/internal/endpoint"
)

const nic tcpip.NICID = 1

// Host is the stack and its sockets.
type Host struct {
	stack *stack.Stack
	link  *cable
	want  func(group netip.Addr, filter interest.Filter)

	arrivals, trimmed atomic.Uint64
	listed            atomic.Pointer[[]*socket]

	mu        sync.Mutex
	addresses []netip.Prefix
	sockets   map[*socket]struct{} // nil once closed
	members   map[netip.Addr][]*socket
}

// New returns a host with no sockets. It tells want when what they want of a group changes.
func New(mtu int, addresses []netip.Prefix, want func(group netip.Addr, filter interest.Filter)) (*Host, error) {
	// IGMP and MLD stay off. Netstack's have no source filters, so we tell the site directly.
	h := &Host{want: want, sockets: map[*socket]struct{}{}, members: map[netip.Addr][]*socket{}, stack: stack.New(stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{ipv4.NewProtocol, ipv6.NewProtocol},
		TransportProtocols: []stack.TransportProtocolFactory{udp.NewProtocol, icmp.NewProtocol4, icmp.NewProtocol6},
	})}
	inside, outside := &cable{sent: func(int) {}}, &cable{sent: h.arrived}
	inside.far, outside.far = outside, inside
	inside.SetMTU(uint32(mtu))
	err := asError(h.stack.CreateNIC(nic, inside))
	if err == nil {
		h.stack.SetRouteTable([]tcpip.Route{{Destination: header.IPv4EmptySubnet, NIC: nic}, {Destination: header.IPv6EmptySubnet, NIC: nic}})
		err = h.SetAddresses(addresses)
	}
	if err != nil {
		h.Close()
		return nil, fmt.Errorf("set up netstack: %w", err)
	}
	h.link = outside
	return h, nil
}

// Link returns the endpoint through which the site reaches the host.
func (h *Host) Link() stack.LinkEndpoint { return h.link }

// SetAddresses replaces the host's addresses.
func (h *Host) SetAddresses(addresses []netip.Prefix) (err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, old := range h.addresses {
		if !slices.Contains(addresses, old) {
			err = errors.Join(err, asError(h.stack.RemoveAddress(nic, address(old.Addr()))))
		}
	}
	for _, prefix := range addresses {
		if !slices.Contains(h.addresses, prefix) {
			err = errors.Join(err, asError(h.stack.AddProtocolAddress(nic, tcpip.ProtocolAddress{
				Protocol: protocolOf(prefix.Addr()), AddressWithPrefix: tcpip.AddressWithPrefix{Address: address(prefix.Addr()), PrefixLen: prefix.Bits()},
			}, stack.AddressProperties{})))
		}
	}
	h.addresses = addresses
	return err
}

// Overflows returns how many datagrams were lost because a socket was not read in time.
func (h *Host) Overflows() uint64 {
	return h.stack.Stats().UDP.ReceiveBufferErrors.Value() + h.trimmed.Load()
}

// Close closes every socket, and the stack.
func (h *Host) Close() {
	h.mu.Lock()
	sockets := h.sockets
	h.sockets = nil
	h.mu.Unlock()
	for s := range sockets {
		_ = s.Close() // it cannot fail
	}
	h.stack.Destroy()
}

// cable is one end of an in-memory link. What is written to it arrives at the far end
// before WritePackets returns, so a sender is slowed down and nothing queues.
type cable struct {
	endpoint.Base
	far  *cable
	sent func(packets int)
}

func (c *cable) WritePackets(packets stack.PacketBufferList) (int, tcpip.Error) {
	// A stack parses and keeps what it receives, so each packet needs a buffer of its own.
	var (
		copies    stack.PacketBufferList
		flattener endpoint.Flattener
	)
	defer copies.Reset()
	for _, packet := range packets.AsSlice() {
		copies.PushBack(endpoint.Copy(flattener.Bytes(packet)))
	}
	if !endpoint.Deliver(&c.far.Base, copies) {
		return 0, &tcpip.ErrClosedForSend{}
	}
	c.sent(packets.Len())
	return packets.Len(), nil
}

func address(addr netip.Addr) tcpip.Address { return tcpip.AddrFromSlice(addr.AsSlice()) }

func protocolOf(addr netip.Addr) tcpip.NetworkProtocolNumber {
	if addr.Is4() {
		return ipv4.ProtocolNumber
	}
	return ipv6.ProtocolNumber
}

func asError(err tcpip.Error) error {
	if err == nil {
		return nil
	}
	return errors.New(err.String())
}
