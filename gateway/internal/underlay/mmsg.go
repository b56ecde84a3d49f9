package underlay

import (
	"encoding/binary"
	"net/netip"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"
)

// mmsghdr is the kernel's struct of that name. Go pads it as C does.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// mmsg makes a sendmmsg or recvmmsg call, and returns how many messages it moved.
// It never blocks, and is made raw, since telling the scheduler may wake another thread.
func mmsg(call, fd uintptr, messages []mmsghdr) (int, unix.Errno) {
	for {
		n, _, errno := unix.RawSyscall6(call, fd, uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), unix.MSG_DONTWAIT, 0, 0)
		if errno == 0 {
			return int(n), 0
		} else if errno != unix.EINTR {
			return 0, errno
		}
	}
}

// sockaddr holds a sockaddr_in or a sockaddr_in6.
type sockaddr [unix.SizeofSockaddrInet6]byte

// set returns the length of the address.
func (s *sockaddr) set(address netip.AddrPort, ipv6 bool) uint32 {
	*s = sockaddr{}
	binary.BigEndian.PutUint16(s[2:], address.Port())
	ip := address.Addr()
	if !ipv6 && ip.Is4() {
		binary.NativeEndian.PutUint16(s[:], unix.AF_INET)
		*(*[4]byte)(s[4:]) = ip.As4()
		return unix.SizeofSockaddrInet4
	}
	binary.NativeEndian.PutUint16(s[:], unix.AF_INET6)
	*(*[16]byte)(s[8:]) = ip.As16()
	if ip.Zone() != "" {
		scope, _ := strconv.Atoi(ip.Zone())
		binary.NativeEndian.PutUint32(s[24:], uint32(scope))
	}
	return unix.SizeofSockaddrInet6
}

func (s *sockaddr) get() netip.AddrPort {
	port := binary.BigEndian.Uint16(s[2:])
	if binary.NativeEndian.Uint16(s[:]) == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(s[4:])), port)
	}
	ip := netip.AddrFrom16([16]byte(s[8:])).Unmap()
	if scope := binary.NativeEndian.Uint32(s[24:]); scope != 0 {
		ip = ip.WithZone(strconv.Itoa(int(scope)))
	}
	return netip.AddrPortFrom(ip, port)
}

// controlSpace has room for the control messages of one datagram, aligned as they need.
type controlSpace [12]uint64

func (c *controlSpace) bytes() []byte { return (*[unsafe.Sizeof(*c)]byte)(unsafe.Pointer(c))[:] }

// addControl appends a control message, and returns its zeroed data for the caller to fill.
func addControl(control []byte, level, kind int32, size int) (extended, data []byte) {
	start := len(control)
	control = control[:start+unix.CmsgSpace(size)]
	clear(control[start:])
	header := (*unix.Cmsghdr)(unsafe.Pointer(&control[start]))
	header.Level, header.Type = level, kind
	header.SetLen(unix.CmsgLen(size))
	return control, control[start+unix.CmsgLen(0):][:size]
}
