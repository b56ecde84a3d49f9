package kerneljoins

import (
	"net"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// primer makes the kernel show its table of sources. That begins only at an interface whose newest group
// has a source, so it can lack any other's. Loopback comes first, and a join there leaves the host by no wire.
type primer struct {
	conn          net.PacketConn
	joiner        sourceJoiner
	group, source *net.UDPAddr
}

type sourceJoiner interface {
	JoinSourceSpecificGroup(on *net.Interface, group, source net.Addr) error
	LeaveSourceSpecificGroup(on *net.Interface, group, source net.Addr) error
}

var loopback = &net.Interface{Index: 1}

// openPrimers leaves out a family that is turned off. Neither group is one that a program would use.
func openPrimers() (primers []primer) {
	at := func(text string) *net.UDPAddr { return &net.UDPAddr{IP: net.ParseIP(text)} }
	if conn, err := net.ListenUDP("udp4", at("127.0.0.1")); err == nil {
		primers = append(primers, primer{conn, ipv4.NewPacketConn(conn), at("224.0.0.0"), at("127.0.0.1")})
	}
	if conn, err := net.ListenUDP("udp6", at("::1")); err == nil {
		primers = append(primers, primer{conn, ipv6.NewPacketConn(conn), at("ff01::1bf"), at("::1")})
	}
	return primers
}

// prime lasts until the result is called. If it fails, the table is as good as it was.
func (p primer) prime() (undo func()) {
	_ = p.joiner.JoinSourceSpecificGroup(loopback, p.group, p.source)
	return func() { _ = p.joiner.LeaveSourceSpecificGroup(loopback, p.group, p.source) }
}
