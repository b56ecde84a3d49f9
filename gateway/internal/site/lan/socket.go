package lan

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/internal/endpoint"
)

// socket is a packet socket that sees all the multicast and broadcast on one interface.
// Closing it undoes everything, so nothing on the host needs restoring.
type socket struct {
	file  *os.File
	raw   syscall.RawConn
	index int
	mac   endpoint.MAC
	joins []*net.UDPConn // only keep us in the routers' groups
}

func openSocket(link netlink.Link) (*socket, error) {
	attrs := link.Attrs()
	if attrs.EncapType != "ether" || len(attrs.HardwareAddr) != len(endpoint.MAC{}) {
		return nil, errors.New("it is not an Ethernet interface; remove it from the config")
	}
	// With protocol 0 it receives nothing until bind, by when the filter is in place.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if errors.Is(err, fs.ErrPermission) {
		return nil, errNoPrivilege
	} else if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	s := &socket{file: os.NewFile(uintptr(fd), attrs.Name), index: attrs.Index, mac: endpoint.MAC(attrs.HardwareAddr)}
	if err = configure(fd, link); err == nil {
		s.raw, err = s.file.SyscallConn()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("set up the packet socket: %w", err), s.file.Close())
	}
	return s, nil
}

// joinRouterGroups has the kernel report the groups that reports go to, for switches that snoop
// on those too (RFC 3376, section 6 and RFC 3810, section 7). A family may be turned off.
func (s *socket) joinRouterGroups() {
	on := &net.Interface{Index: s.index}
	if conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}); err == nil {
		_ = ipv4.NewPacketConn(conn).JoinGroup(on, &net.UDPAddr{IP: net.ParseIP("224.0.0.22")})
		s.joins = append(s.joins, conn)
	}
	if conn, err := net.ListenUDP("udp6", &net.UDPAddr{IP: net.IPv6loopback}); err == nil {
		_ = ipv6.NewPacketConn(conn).JoinGroup(on, &net.UDPAddr{IP: net.ParseIP("ff02::16")})
		s.joins = append(s.joins, conn)
	}
}

func (s *socket) close() {
	for _, conn := range s.joins {
		_ = conn.Close()
	}
	_ = s.file.Close()
}

var errNoPrivilege = errors.New("serving a LAN needs CAP_NET_RAW; grant it, or remove lan and upstream from the config")

func configure(fd int, link netlink.Link) error {
	program, err := frameFilter()
	if err != nil {
		return err
	}
	// A snooping bridge keeps multicast from its own host unless it is promiscuous.
	reception := unix.PacketMreq{Ifindex: int32(link.Attrs().Index), Type: unix.PACKET_MR_ALLMULTI}
	if link.Type() == "bridge" {
		reception.Type = unix.PACKET_MR_PROMISC
	}
	underlay.EnlargeBuffers(fd)
	var everyProtocol [2]byte
	binary.BigEndian.PutUint16(everyProtocol[:], unix.ETH_P_ALL)
	return errors.Join(
		unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]}),
		// Frames from a veth come with unfinished checksums, and this header says where.
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1),
		unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &reception),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: binary.NativeEndian.Uint16(everyProtocol[:]), Ifindex: link.Attrs().Index}),
	)
}

// send does not wait: a stalled LAN must not hold up the overlay.
func send(fd uintptr, frame []byte) bool {
	_, err := unix.Write(int(fd), frame)
	return err == nil
}

// overflows returns the frames that the kernel has dropped since the last call.
func (s *socket) overflows() (dropped int) {
	_ = s.raw.Control(func(fd uintptr) { // a closed socket has dropped nothing
		if stats, err := unix.GetsockoptTpacketStats(int(fd), unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
			dropped = int(stats.Drops)
		}
	})
	return dropped
}
