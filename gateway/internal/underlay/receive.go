package underlay

import (
	"encoding/binary"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// ReceiveBatch is the least that Receive returns if more are waiting.
	ReceiveBatch = 32
	// With GRO, one message holds many datagrams. Pages that are never written cost nothing.
	maxMessage = 1 << 16
)

type receiver struct {
	messages [ReceiveBatch]mmsghdr
	vectors  [ReceiveBatch]unix.Iovec
	names    [ReceiveBatch]sockaddr
	controls [ReceiveBatch]controlSpace
	buffers  []byte

	call     func(fd uintptr) // bound once, since a closure would be allocated for each batch
	until    time.Time
	received int
	errno    unix.Errno

	datagrams []Datagram
	overflows uint32 // the kernel's running count
}

func newReceiver() *receiver {
	r := &receiver{buffers: make([]byte, ReceiveBatch*maxMessage), received: ReceiveBatch}
	for i := range r.messages {
		r.vectors[i].Base = &r.buffers[i*maxMessage]
		r.vectors[i].SetLen(maxMessage)
		r.messages[i].Msghdr = unix.Msghdr{Name: &r.names[i][0], Iov: &r.vectors[i], Iovlen: 1, Control: &r.controls[i].bytes()[0]}
	}
	r.call = func(fd uintptr) {
		flags := uintptr(unix.MSG_WAITFORONE)
		if !r.until.IsZero() {
			readable, patience := [...]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, unix.NsecToTimespec(max(time.Until(r.until), 0).Nanoseconds())
			_, _ = unix.Ppoll(readable[:], &patience, nil) // the read tells all that this could
			flags = unix.MSG_DONTWAIT
		}
		r.received, r.errno = mmsg(unix.SYS_RECVMMSG, fd, r.messages[:], flags)
	}
	return r
}

func (s *udpSocket) receive(until time.Time) ([]Datagram, int, error) {
	r := s.receiver
	r.until = until
	for i := range r.received { // the kernel has shortened these
		r.messages[i].Namelen = uint32(len(r.names[i]))
		r.messages[i].SetControllen(len(r.controls[i].bytes()))
	}
	if err := s.raw.Control(r.call); err != nil {
		return nil, 0, err
	} else if r.errno != 0 && r.errno != unix.EAGAIN {
		return nil, 0, os.NewSyscallError("recvmmsg", r.errno)
	}

	r.datagrams = r.datagrams[:0]
	overflowsBefore := r.overflows
	for i := range r.received {
		remote, payload := r.names[i].get(), r.buffers[i*maxMessage:][:r.messages[i].length]
		segment := r.readControl(r.controls[i].bytes()[:r.messages[i].Controllen])
		if segment == 0 {
			r.datagrams = append(r.datagrams, Datagram{Remote: remote, Payload: payload})
			continue
		}
		for datagram := range slices.Chunk(payload, segment) {
			r.datagrams = append(r.datagrams, Datagram{Remote: remote, Payload: datagram})
		}
	}
	return r.datagrams, int(r.overflows - overflowsBefore), nil
}

func (s *udpSocket) unread() bool {
	var size int
	_ = s.raw.Control(func(fd uintptr) { size, _ = unix.IoctlGetInt(int(fd), unix.SIOCINQ) }) // nothing waits in a closed socket
	return size > 0
}

// readControl notes the overflow count, and returns the size of the datagrams that GRO joined.
func (r *receiver) readControl(control []byte) (segment int) {
	for len(control) >= unix.CmsgLen(0) {
		header, data, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil || len(data) < 4 {
			break
		}
		switch value := binary.NativeEndian.Uint32(data); {
		case header.Level == unix.SOL_UDP && header.Type == unix.UDP_GRO:
			segment = int(value)
		case header.Level == unix.SOL_SOCKET && header.Type == unix.SO_RXQ_OVFL:
			r.overflows = value
		}
		control = rest
	}
	return segment
}
