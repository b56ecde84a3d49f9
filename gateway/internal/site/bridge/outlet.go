package bridge

import (
	"errors"
	"net"
	"net/netip"

	"golang.org/x/sys/unix"
)

// outlet is the kernel socket of one subscriber. It reports what the host's own queue drops,
// which a UDP socket otherwise takes for sent.
type outlet struct{ *net.UDPConn }

func openOutlet() (outlet, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPort{}))
	if err != nil {
		return outlet{}, err
	}
	raw, err := conn.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) {
			// The host may lack a family.
			_ = unix.SetsockoptInt(int(fd), unix.SOL_IP, unix.IP_RECVERR, 1)
			_ = unix.SetsockoptInt(int(fd), unix.SOL_IPV6, unix.IPV6_RECVERR, 1)
		})
	}
	// Nothing reads it, and ICMP errors now gather there.
	if err = errors.Join(err, conn.SetReadBuffer(0)); err != nil {
		return outlet{}, errors.Join(err, conn.Close())
	}
	return outlet{conn}, nil
}

// WriteTo tries again after an error that may be ICMP's news of an earlier datagram.
func (o outlet) WriteTo(datagram []byte, to net.Addr) (n int, err error) {
	const tries = 3
	for range tries {
		if n, err = o.UDPConn.WriteTo(datagram, to); err == nil || errors.Is(err, unix.ENOBUFS) {
			break
		}
	}
	return n, err
}
