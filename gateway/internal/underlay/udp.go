package underlay

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// SocketBuffer is what we ask for in each direction: room for a whole burst from a peer's device.
// More would only hold packets longer under overload.
const SocketBuffer = 2 << 20

// udpSocket moves batches of datagrams with one system call each way, and allocates nothing.
// x/net's batches allocate an address for each datagram, and wireguard's conn can neither
// bind one address nor send to several peers in one call.
type udpSocket struct {
	file *os.File
	raw  syscall.RawConn
	ipv6 bool // the socket's family; such a socket serves IPv4 too

	segmenting atomic.Bool // UDP GSO is on, and has not failed us
	receiver   *receiver   // nil for an outlet
}

// listenUDP opens a socket that may share its port with others of ours.
func listenUDP(address netip.AddrPort, offload bool, r *receiver) (*udpSocket, error) {
	s := &udpSocket{receiver: r}
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return control(raw, func(fd int) error { return s.configure(fd, offload) })
	}}
	conn, err := config.ListenPacket(context.Background(), "udp", net.UDPAddrFromAddrPort(address).String())
	if err != nil {
		return nil, err
	}
	if err := errors.Join(s.adopt(conn.(*net.UDPConn)), conn.Close()); err != nil {
		return nil, fmt.Errorf("set up the UDP socket: %w", err)
	}
	return s, nil
}

// adopt keeps a copy of the socket, which is in Go's poller only if it is read: an outlet would wake that at each send.
// A reader that blocked in the kernel would have the runtime's monitor wake thousands of times a second.
func (s *udpSocket) adopt(conn *net.UDPConn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	return control(raw, func(polled int) error {
		if err := unix.SetNonblock(polled, s.receiver != nil); err != nil {
			return err
		}
		fd, err := unix.FcntlInt(uintptr(polled), unix.F_DUPFD_CLOEXEC, 0)
		if err == nil {
			s.file = os.NewFile(uintptr(fd), "udp")
			s.raw, err = s.file.SyscallConn()
		}
		return err
	})
}

func control(raw syscall.RawConn, work func(fd int) error) (err error) {
	closed := raw.Control(func(fd uintptr) { err = work(int(fd)) })
	return errors.Join(closed, err)
}

func (s *udpSocket) close() error { return s.file.Close() }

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
	err = errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1))

	// The rest makes things better where the kernel allows it.
	EnlargeBuffers(fd)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1)
	if offload {
		// An outlet needs GRO too: the kernel may ask any socket on the port whether to join datagrams.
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

// Overflows returns how many datagrams the kernel has dropped at a socket; zero once it is closed.
func Overflows(conn syscall.Conn) uint64 {
	var info [unix.SK_MEMINFO_VARS]uint32
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			size := uint32(unsafe.Sizeof(info))
			_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
		})
	}
	return uint64(info[unix.SK_MEMINFO_DROPS])
}
