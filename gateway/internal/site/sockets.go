package site

import (
	"net"
	"net/netip"

	"github.com/ibfgw/ibfgw/gateway/internal/site/bridge"
	"github.com/ibfgw/ibfgw/gateway/internal/site/userspace"
)

// openHost adds a port whose memberships the in-process sockets state directly.
func (s *Site) openHost() (err error) {
	p := s.addPort("netstack", kindSockets)
	if s.host, err = userspace.New(s.config.MTU, s.config.Addresses, p.want); err != nil {
		return err
	}
	p.endpoint = s.host.Link()
	s.bridges = bridge.New(s.host, s.config.Drops, s.config.Problems)
	return nil
}

// ListenUDP returns a socket that is bound to the address, which may be a wildcard or have port 0.
func (s *Site) ListenUDP(local netip.AddrPort) (net.PacketConn, error) {
	return s.host.ListenUDP(local)
}

// ListenGroup returns a socket that has joined the group: for the sources, or with none for any.
func (s *Site) ListenGroup(group netip.AddrPort, sources []netip.Addr) (net.PacketConn, error) {
	if err := s.scope.Load().CheckJoin(group, sources); err != nil {
		return nil, err
	}
	return s.host.ListenGroup(group, sources)
}

// OpenSender returns a socket that can send to the group, and has not joined it.
func (s *Site) OpenSender(group netip.AddrPort) (net.PacketConn, error) {
	if err := s.scope.Load().CheckGroup(group); err != nil {
		return nil, err
	}
	return s.host.ListenUDP(userspace.Wildcard(group.Addr()))
}

// Publish sends to the group each datagram that arrives at a kernel socket.
// The group has passed [Scope.CheckGroup].
func (s *Site) Publish(listen, group netip.AddrPort) error { return s.bridges.Publish(listen, group) }

// Subscribe sends each of the group's datagrams to a host and port, through a kernel socket.
// The group and the sources have passed [Scope.CheckJoin].
func (s *Site) Subscribe(group netip.AddrPort, sources []netip.Addr, host string, port uint16) error {
	return s.bridges.Subscribe(group, sources, host, port)
}
