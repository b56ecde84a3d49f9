package userspace

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
)

const receiveBuffer = 2 << 20

// socket is a UDP socket on the host. It adds what netstack's lacks: source filters,
// and the errors that users of package net expect.
type socket struct {
	net.PacketConn
	host   *Host
	group  netip.Addr // not valid unless it has joined one
	filter interest.Filter
	closed atomic.Bool

	endpoint tcpip.Endpoint
	taken    atomic.Uint64 // datagrams that have left its queue
}

// ListenUDP returns a socket that is bound to the address, which may be a wildcard or have port 0.
func (h *Host) ListenUDP(local netip.AddrPort) (net.PacketConn, error) {
	return h.listen(local, &socket{filter: interest.AnySource})
}

// ListenGroup returns a socket that has joined the group: for the sources, or with none for any.
// The caller has checked both.
func (h *Host) ListenGroup(group netip.AddrPort, sources []netip.Addr) (net.PacketConn, error) {
	sorted := slices.Compact(slices.SortedFunc(slices.Values(sources), netip.Addr.Compare))
	return h.listen(group, &socket{group: group.Addr(), filter: interest.Filter{Exclude: len(sources) == 0, Sources: sorted}})
}

func (h *Host) listen(local netip.AddrPort, s *socket) (net.PacketConn, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.sockets == nil:
		return nil, net.ErrClosed
	case !local.Addr().IsValid():
		return nil, fmt.Errorf("%v is no address to listen on; use 0.0.0.0 or :: for any", local)
	}
	var waiters waiter.Queue
	endpoint, err := h.stack.NewEndpoint(udp.ProtocolNumber, protocolOf(local.Addr()), &waiters)
	if err != nil {
		return nil, asError(err)
	}
	if err := bind(endpoint, local, s.group); err != nil {
		endpoint.Close()
		return nil, fmt.Errorf("listen on %v: %s", local, err)
	}
	s.PacketConn, s.host, h.sockets[s] = gonet.NewUDPConn(&waiters, endpoint), h, struct{}{}
	s.endpoint = endpoint
	h.list()
	if s.group.IsValid() {
		h.members[s.group] = append(h.members[s.group], s)
		h.announce(s.group)
	}
	return s, nil
}

func bind(endpoint tcpip.Endpoint, local netip.AddrPort, group netip.Addr) tcpip.Error {
	options := endpoint.SocketOptions()
	options.SetReceiveBufferSize(receiveBuffer, true)
	options.SetV6Only(true)
	at := tcpip.FullAddress{NIC: nic, Port: local.Port()}
	if !local.Addr().IsUnspecified() {
		at.Addr = address(local.Addr())
	}
	if group.IsValid() {
		// As with net.ListenMulticastUDP: many may share the port, and none hears itself.
		options.SetReuseAddress(true)
		options.SetMulticastLoop(false)
		if err := endpoint.SetSockOpt(&tcpip.AddMembershipOption{NIC: nic, MulticastAddr: at.Addr}); err != nil {
			return err
		}
	}
	return endpoint.Bind(at)
}

// announce is for a caller that holds the lock.
func (h *Host) announce(group netip.Addr) {
	var union interest.Filter
	for _, s := range h.members[group] {
		union = union.Union(s.filter)
	}
	if union.Empty() {
		delete(h.members, group)
	}
	h.want(group, union)
}

func (s *socket) ReadFrom(b []byte) (int, net.Addr, error) {
	for {
		n, from, err := s.PacketConn.ReadFrom(b)
		if err == nil {
			s.taken.Add(1)
		}
		switch {
		case s.closed.Load():
			return 0, nil, net.ErrClosed
		case os.IsTimeout(err):
			return 0, nil, os.ErrDeadlineExceeded
		case err != nil:
			return 0, nil, err
		// Another socket on this host may have asked for other sources.
		case s.filter.Wants(from.(*net.UDPAddr).AddrPort().Addr()):
			return n, from, nil
		}
	}
}

func (s *socket) WriteTo(b []byte, to net.Addr) (int, error) {
	target, ok := to.(*net.UDPAddr)
	switch {
	case s.closed.Load():
		return 0, net.ErrClosed
	case !ok || target == nil || !target.AddrPort().IsValid():
		return 0, fmt.Errorf("cannot send to %v: it is no *net.UDPAddr with an address", to)
	}
	// net.ParseIP gives IPv4 in 16 bytes, which netstack would take for IPv6.
	return s.PacketConn.WriteTo(b, &net.UDPAddr{IP: target.AddrPort().Addr().Unmap().AsSlice(), Port: target.Port})
}

func (s *socket) Close() error {
	if s.closed.Swap(true) {
		return nil
	}
	h := s.host
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.sockets, s)
	h.list()
	if s.group.IsValid() {
		h.members[s.group] = slices.DeleteFunc(h.members[s.group], func(other *socket) bool { return other == s })
		h.announce(s.group)
	}
	return s.PacketConn.Close()
}

// Wildcard returns the address to listen on, with any port, in order to send to the peer.
func Wildcard(peer netip.Addr) netip.AddrPort {
	if peer.Is4() {
		return netip.AddrPortFrom(netip.IPv4Unspecified(), 0)
	}
	return netip.AddrPortFrom(netip.IPv6Unspecified(), 0)
}
