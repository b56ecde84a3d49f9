package underlay

import (
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/internal/turns"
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

	// These are bound once, since a closure would be allocated for each batch.
	read    func(fd uintptr) (done bool)
	readNow func(fd uintptr)

	turn     turns.Turn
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
	r.readNow = func(fd uintptr) { r.received, r.errno = mmsg(unix.SYS_RECVMMSG, fd, r.messages[:]) }
	r.read = func(fd uintptr) (done bool) {
		if r.readNow(fd); r.errno == unix.EAGAIN {
			r.turn.End()
		}
		return r.errno != unix.EAGAIN
	}
	return r
}

// await reads what comes first, or at until whatever is there.
func (s *udpSocket) await(until time.Time) error {
	r := s.receiver
	if !until.Equal(r.until) {
		r.until = until
		_ = s.file.SetReadDeadline(until) // it fails on a closed socket, and so does the read
	}
	err := s.raw.Read(r.read)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return s.raw.Control(r.readNow)
	}
	return err
}

func (s *udpSocket) receive(until time.Time) ([]Datagram, int, error) {
	r := s.receiver
	r.turn.Spend(len(r.datagrams))
	for i := range r.received { // the kernel has shortened these
		r.messages[i].Namelen = uint32(len(r.names[i]))
		r.messages[i].SetControllen(len(r.controls[i].bytes()))
	}
	if err := s.await(until); err != nil {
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
