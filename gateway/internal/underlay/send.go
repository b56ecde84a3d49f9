package underlay

import (
	"encoding/binary"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	sendBatch = 64
	// What the kernel accepts in one GSO message, on every version that has it.
	maxSegments     = 64
	maxSegmentBytes = 65_000
)

// sender is the working space of one Send.
type sender struct {
	socket *udpSocket

	messages [sendBatch]mmsghdr
	names    [sendBatch]sockaddr
	controls [sendBatch]controlSpace
	runs     [sendBatch][]Datagram // what each message holds
	vectors  [sendBatch * 8]unix.Iovec

	call    func(fd uintptr) // bound once, since a closure would be allocated for each batch
	pending []mmsghdr
	sent    int
	errno   unix.Errno
}

var idleSenders = sync.Pool{New: func() any {
	s := new(sender)
	s.call = func(fd uintptr) { s.sent, s.errno = mmsg(unix.SYS_SENDMMSG, fd, s.pending) }
	return s
}}

func (s *udpSocket) send(datagrams []Datagram, segmenting bool) (failed int) {
	batch := idleSenders.Get().(*sender)
	defer idleSenders.Put(batch)
	batch.socket = s
	for len(datagrams) > 0 {
		messages, vectors := 0, batch.vectors[:]
		for ; messages < sendBatch && len(vectors) > 0 && len(datagrams) > 0; messages++ {
			run := 1
			if segmenting {
				run = runLength(datagrams[:min(len(datagrams), len(vectors))])
			}
			batch.prepare(messages, datagrams[:run], vectors[:run])
			datagrams, vectors = datagrams[run:], vectors[run:]
		}
		failed += batch.flush(messages)
	}
	return failed
}

// runLength counts the leading datagrams that can be one GSO message: they go the same way,
// and have one size, except that the last may be shorter.
func runLength(datagrams []Datagram) int {
	first := &datagrams[0]
	size := len(first.Payload)
	limit := min(len(datagrams), maxSegments, maxSegmentBytes/max(size, 1))
	run := 1
	for ; run < limit && !first.Alone && len(datagrams[run-1].Payload) == size; run++ {
		next := &datagrams[run]
		if next.Alone || len(next.Payload) > size || len(next.Payload) == 0 ||
			next.Remote != first.Remote || next.Local != first.Local || next.Class != first.Class {
			break
		}
	}
	return run
}

func (s *sender) prepare(i int, run []Datagram, vectors []unix.Iovec) {
	vectors = gather(vectors[:0], run)
	message := &s.messages[i]
	message.Msghdr = unix.Msghdr{Name: &s.names[i][0], Namelen: s.names[i].set(run[0].Remote, s.socket.ipv6), Iov: unsafe.SliceData(vectors)}
	message.SetIovlen(len(vectors))
	if control := appendControl(s.controls[i].bytes()[:0], run); len(control) > 0 {
		message.Control = &control[0]
		message.SetControllen(len(control))
	}
	s.runs[i] = run
}

// gather gives payloads that lie end to end, as sealed ones do, one vector. The kernel then copies them at one go.
func gather(vectors []unix.Iovec, run []Datagram) []unix.Iovec {
	var stretch []byte
	for i := range run {
		switch payload, end := run[i].Payload, len(stretch); {
		case len(payload) == 0:
			continue
		case cap(stretch) >= end+len(payload) && &stretch[:end+1][end] == &payload[0]:
			stretch = stretch[:end+len(payload)]
		default:
			stretch, vectors = payload, append(vectors, unix.Iovec{Base: &payload[0]})
		}
		vectors[len(vectors)-1].SetLen(len(stretch))
	}
	return vectors
}

func appendControl(control []byte, run []Datagram) []byte {
	var data []byte
	first := &run[0]
	switch {
	case first.Local.Is4():
		control, data = addControl(control, unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo)
		*(*[4]byte)(data[4:]) = first.Local.As4()
	case first.Local.Is6():
		control, data = addControl(control, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, unix.SizeofInet6Pktinfo)
		*(*[16]byte)(data) = first.Local.As16()
	}
	if first.Class != 0 {
		level, kind := int32(unix.IPPROTO_IPV6), int32(unix.IPV6_TCLASS)
		if first.Remote.Addr().Is4() {
			level, kind = unix.IPPROTO_IP, unix.IP_TOS
		}
		control, data = addControl(control, level, kind, 4)
		binary.NativeEndian.PutUint32(data, uint32(first.Class))
	}
	if len(run) > 1 {
		control, data = addControl(control, unix.SOL_UDP, unix.UDP_SEGMENT, 2)
		binary.NativeEndian.PutUint16(data, uint16(len(first.Payload)))
	}
	return control
}

// flush sends the prepared messages. One that fails does not hold up the rest.
func (s *sender) flush(messages int) (failed int) {
	for next := 0; next < messages; {
		s.pending = s.messages[next:messages]
		switch err := s.socket.raw.Control(s.call); {
		case err != nil: // closed
			failed += len(s.runs[next])
			next++
		case s.errno != 0:
			failed += s.socket.salvage(s.runs[next], s.errno)
			next++
		default:
			next += s.sent
		}
	}
	return failed
}

// salvage retries a refused GSO message one datagram at a time.
// If that works, it was GSO that the kernel or the NIC refused, and we stop using it.
func (s *udpSocket) salvage(run []Datagram, errno unix.Errno) (failed int) {
	if len(run) == 1 || errno == unix.EAGAIN {
		return len(run)
	}
	if failed = s.send(run, false); failed == 0 && (errno == unix.EIO || errno == unix.EINVAL) {
		s.segmenting.Store(false)
	}
	return failed
}
