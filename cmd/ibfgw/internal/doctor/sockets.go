package doctor

import (
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// socket is one of the host's UDP sockets.
type socket struct {
	local netip.AddrPort
	drops int
}

func readSockets() (sockets []socket) {
	for _, table := range []string{"udp", "udp6"} {
		text, _ := os.ReadFile("/proc/thread-self/net/" + table) // a family may be turned off
		for line := range strings.Lines(string(text)) {
			if s, ok := parseSocket(strings.Fields(line)); ok {
				sockets = append(sockets, s)
			}
		}
	}
	return sockets
}

func parseSocket(fields []string) (s socket, ok bool) {
	const local, drops = 1, 12
	if len(fields) <= drops {
		return s, false
	}
	addressText, portText, _ := strings.Cut(fields[local], ":")
	words, _ := hex.DecodeString(addressText)
	for word := range slices.Chunk(words[:len(words)&^3], 4) { // each is printed as a number
		binary.NativeEndian.PutUint32(word, binary.BigEndian.Uint32(word))
	}
	address, ok := netip.AddrFromSlice(words)
	port, err := strconv.ParseUint(portText, 16, 16)
	s.local = netip.AddrPortFrom(address.Unmap(), uint16(port))
	s.drops, _ = strconv.Atoi(fields[drops])
	return s, ok && err == nil
}

// hears reports whether the socket's address lets it receive the group. An IPv6 wildcard may take IPv4 too.
func (s socket) hears(group netip.Addr) bool {
	bound := s.local.Addr()
	return bound == group || bound.IsUnspecified() && (bound.Is6() || group.Is4())
}

// witness is a raw socket, which gets a copy of a group's datagrams once they have passed all of the host's filters. It joins nothing.
type witness int

// newWitness needs CAP_NET_RAW.
func newWitness(group netip.Addr, device int) (witness, error) {
	family, address := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Addr: group.As16(), ZoneId: uint32(device)})
	if group.Is4() {
		family, address = unix.AF_INET, &unix.SockaddrInet4{Addr: group.As4()}
	}
	fd, err := unix.Socket(family, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_UDP)
	if err != nil {
		return 0, err
	}
	w := witness(fd)
	if err := unix.Bind(fd, address); err != nil {
		w.close()
		return 0, err
	}
	for range 1000 { // what came before the bind
		if !w.saw() {
			break
		}
	}
	return w, nil
}

func (w witness) saw() bool {
	_, err := unix.Read(int(w), make([]byte, 1))
	return err == nil
}

func (w witness) close() { _ = unix.Close(int(w)) }
