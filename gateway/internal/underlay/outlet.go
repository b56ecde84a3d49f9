package underlay

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Outlet sends from our port with a send buffer of its own. If all links shared one, a slow queue
// in the host would fill it for all. It is for one goroutine at a time.
type Outlet interface {
	// Send borrows the datagrams, and returns how many it could not send. It never waits, and nothing is ever fragmented.
	Send(datagrams []Datagram) (failed int)
	// Waiting returns how much of the send buffer is taken by what the host has not yet sent, and its size.
	Waiting() (bytes, capacity int)
	Close()
}

// Outlet implements Transport. Where the kernel allows no further socket on the port, links share the first.
func (s *Sockets) Outlet() Outlet {
	if s.steered {
		if socket, err := listenUDP(s.bound, s.offload, nil); err == nil {
			if socket.namespace() == s.udp[0].namespace() {
				return newOutlet(socket, true)
			}
			_ = socket.close() // a program has started us in another network namespace than its own
		}
	}
	return newOutlet(s.udp[0], false)
}

type outlet struct {
	socket   *udpSocket
	owned    bool
	capacity int

	ask     func(fd uintptr) // bound once, since a closure would be allocated for each call
	waiting int32
}

func newOutlet(socket *udpSocket, owned bool) *outlet {
	o := &outlet{socket: socket, owned: owned}
	_ = control(socket.raw, func(fd int) (err error) { // a closed socket sends nothing anyway
		o.capacity, err = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF)
		return err
	})
	o.ask = func(fd uintptr) {
		_, _, _ = unix.RawSyscall(unix.SYS_IOCTL, fd, unix.SIOCOUTQ, uintptr(unsafe.Pointer(&o.waiting)))
	}
	return o
}

func (o *outlet) Send(datagrams []Datagram) int {
	return o.socket.send(datagrams, o.socket.segmenting.Load())
}

func (o *outlet) Waiting() (bytes, capacity int) {
	o.waiting = 0
	_ = o.socket.raw.Control(o.ask) // nothing waits at a closed socket
	return int(o.waiting), o.capacity
}

func (o *outlet) Close() {
	if o.owned {
		_ = o.socket.close() // it holds nothing that could be lost
	}
}

// steer has the kernel give each datagram to one of the port's first sockets, by its first four
// bytes. The outlets, which are bound later, then get none.
func (s *udpSocket) steer(lanes int) error {
	program := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS},
		{Code: unix.BPF_ALU | unix.BPF_MOD | unix.BPF_K, K: uint32(lanes)},
		{Code: unix.BPF_RET | unix.BPF_A},
	}
	return control(s.raw, func(fd int) error {
		return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_REUSEPORT_CBPF, &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
	})
}

// namespace returns zero on a kernel that cannot tell.
func (s *udpSocket) namespace() (cookie uint64) {
	_ = s.raw.Control(func(fd uintptr) { cookie, _ = unix.GetsockoptUint64(int(fd), unix.SOL_SOCKET, unix.SO_NETNS_COOKIE) })
	return cookie
}
