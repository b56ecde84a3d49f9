package underlay

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"
)

// SocketBuffer is what we ask for in each direction: a few milliseconds at full speed.
// More would only hold packets longer under overload.
const SocketBuffer = 2 << 20

// udpSocket moves batches of datagrams with one system call each way, and allocates nothing.
// x/net's batches allocate an address for each datagram, and wireguard's conn can neither
// bind one address nor send to several peers in one call.
type udpSocket struct {
	conn *net.UDPConn
	raw  syscall.RawConn
	ipv6 bool // the socket's family; such a socket serves IPv4 too

	segmenting  atomic.Bool // UDP GSO is on, and has not failed us
	idleSenders sync.Pool
	receiver    *receiver
}

func listenUDP(address netip.AddrPort, offload bool) (*udpSocket, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(address))
	if err != nil {
		return nil, err
	}
	s := &udpSocket{conn: conn, receiver: newReceiver()}
	s.idleSenders.New = func() any { return newSender(s) }
	var optionErr error
	if s.raw, err = conn.SyscallConn(); err == nil {
		err = s.raw.Control(func(fd uintptr) { optionErr = s.configure(int(fd), offload) })
	}
	if err = errors.Join(err, optionErr); err != nil {
		return nil, errors.Join(fmt.Errorf("set up the UDP socket: %w", err), conn.Close())
	}
	return s, nil
}

func (s *udpSocket) configure(fd int, offload bool) error {
	family, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	if err != nil {
		return err
	}
	// Set DF and ignore ICMP: each link measures its own path (RFC 8899).
	err = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE)
	if s.ipv6 = family == unix.AF_INET6; s.ipv6 {
		err = errors.Join(err,
			unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE),
			unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_DONTFRAG, 1))
	}

	// The rest makes things better where the kernel allows it.
	EnlargeBuffers(fd)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1)
	if offload {
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_GRO, 1)
		_, gsoErr := unix.GetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT)
		s.segmenting.Store(gsoErr == nil)
	}
	return err
}

// EnlargeBuffers asks for SocketBuffer. Without privilege, the host's limits apply.
func EnlargeBuffers(fd int) {
	for forced, plain := range map[int]int{unix.SO_RCVBUFFORCE: unix.SO_RCVBUF, unix.SO_SNDBUFFORCE: unix.SO_SNDBUF} {
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, SocketBuffer) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, plain, SocketBuffer)
		}
	}
}
