//go:build bench

package load

import (
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"
)

// socketBuffer is ample, so that the loss in a trial is the network's and not the generator's.
const socketBuffer = 8 << 20

// Socket is an ordinary IPv4 UDP socket, with no GSO or GRO, in the namespace where it was opened.
type Socket struct{ fd, device int }

func open(device int, configure func(fd int) error) (Socket, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return Socket{}, err
	}
	if err := configure(fd); err != nil {
		return Socket{}, errors.Join(err, unix.Close(fd))
	}
	return Socket{fd, device}, nil
}

// Dial returns a socket that sends to a group by the interface with that index.
func Dial(group netip.AddrPort, device int) (Socket, error) {
	return open(device, func(fd int) error {
		return errors.Join(
			enlarge(fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF),
			unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_IF, &unix.IPMreqn{Ifindex: int32(device)}),
			unix.Connect(fd, sockaddr(group)))
	})
}

// Listen returns a socket that receives a group on the interface with that index.
func Listen(group netip.AddrPort, device int) (Socket, error) {
	return open(device, func(fd int) error {
		return errors.Join(enlarge(fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF), unix.Bind(fd, sockaddr(group)), join(fd, group.Addr(), device))
	})
}

// Hold returns a socket that only keeps its host in the groups.
func Hold(groups []netip.Addr, device int) (Socket, error) {
	return open(device, func(fd int) error {
		for _, group := range groups {
			if err := join(fd, group, device); err != nil {
				return err
			}
		}
		return nil
	})
}

// Close closes the socket.
func (s Socket) Close() error { return unix.Close(s.fd) }

func join(fd int, group netip.Addr, device int) error {
	return unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreqn{Multiaddr: group.As4(), Ifindex: int32(device)})
}

// enlarge keeps to the machine's limit if it lacks the privilege to pass it.
func enlarge(fd, forced, plain int) error {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, socketBuffer) == nil {
		return nil
	}
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, plain, socketBuffer)
}

func sockaddr(address netip.AddrPort) *unix.SockaddrInet4 {
	return &unix.SockaddrInet4{Addr: address.Addr().As4(), Port: int(address.Port())}
}
