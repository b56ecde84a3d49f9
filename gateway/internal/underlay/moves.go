package underlay

import (
	"errors"
	"net"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

// watchMoves has the kernel tell us of changes to addresses and routes. Where it will not, links find out by their timeouts.
func (s *Sockets) watchMoves() {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return
	}
	s.news = os.NewFile(uintptr(fd), "netlink")
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE
	_ = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups})
}

// AwaitMove implements Transport.
func (s *Sockets) AwaitMove() bool {
	if s.news == nil {
		return false
	}
	raw, err := s.news.SyscallConn()
	if err != nil {
		return false
	}
	// What changed does not matter, nor that the queue has overflowed.
	return raw.Read(func(fd uintptr) (moved bool) {
		var message [1]byte
		for range 10_000 {
			if _, err := unix.Read(int(fd), message[:]); errors.Is(err, unix.EAGAIN) {
				break
			}
			moved = true
		}
		return moved
	}) == nil
}

// SourceFor implements Transport. Connecting a UDP socket sends nothing.
func (s *Sockets) SourceFor(remote netip.AddrPort) netip.Addr {
	var local *net.UDPAddr
	if ip := s.bound.Addr(); ip.IsValid() && !ip.IsUnspecified() {
		local = net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, 0))
	}
	conn, err := net.DialUDP("udp", local, net.UDPAddrFromAddrPort(remote))
	if err != nil {
		return netip.Addr{}
	}
	defer func() { _ = conn.Close() }()
	return AddrOf(net.TCPAddrFromAddrPort(conn.LocalAddr().(*net.UDPAddr).AddrPort())).Addr()
}

// KeepUnsentShort makes a TCP connection take little more than it can send at once, so that what
// is written next does not wait behind seconds of datagrams.
func KeepUnsentShort(conn net.Conn) {
	const unsent = 32 << 10
	if tcp, ok := conn.(*net.TCPConn); ok {
		if raw, err := tcp.SyscallConn(); err == nil {
			_ = control(raw, func(fd int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, unsent) })
		}
	}
}
