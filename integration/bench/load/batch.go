//go:build bench

package load

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// batchSize is the most datagrams that one system call moves.
const batchSize = 64

// message is the kernel's struct mmsghdr.
type message struct {
	unix.Msghdr
	length uint32
}

// stamp begins each datagram. It never leaves the machine, so it is in the machine's byte order.
type stamp struct {
	trial, number uint32
	sent          time.Duration
}

// batch is the memory of a sendmmsg or recvmmsg call, set up once.
type batch struct {
	messages [batchSize]message
	vectors  [batchSize]unix.Iovec
	stamps   [batchSize]*stamp
}

func newBatch(size int) *batch {
	b := new(batch)
	for i := range batchSize {
		payload := make([]byte, max(size, int(unsafe.Sizeof(stamp{}))))
		b.stamps[i] = (*stamp)(unsafe.Pointer(&payload[0]))
		b.vectors[i].Base = &payload[0]
		b.vectors[i].SetLen(len(payload))
		b.messages[i].Iov = &b.vectors[i]
		b.messages[i].SetIovlen(1)
	}
	return b
}

// move sends or receives up to count datagrams. No room, or nothing to read, is no error.
//
// All calls in this package are raw. Told of a call that waits, Go's runtime polls every 20 µs
// in order to hand the processor on, and that would take CPU from what is being measured.
func (b *batch) move(call uintptr, socket, count int) (int, error) {
	n, _, errno := unix.RawSyscall6(call, uintptr(socket), uintptr(unsafe.Pointer(&b.messages)), uintptr(count), unix.MSG_DONTWAIT, 0, 0)
	switch errno {
	case 0:
		return int(n), nil
	case unix.EAGAIN, unix.EINTR, unix.ENOBUFS:
		return 0, nil
	}
	return 0, errno
}

// poll waits for the sockets, if there are any, or for the time. It may return early.
func poll(sockets []unix.PollFd, limit time.Duration) {
	timeout := unix.NsecToTimespec(limit.Nanoseconds())
	_, _, _ = unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(unsafe.SliceData(sockets))), uintptr(len(sockets)), uintptr(unsafe.Pointer(&timeout)), 0, 0, 0)
}
