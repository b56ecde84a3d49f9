package tun

import (
	"unsafe"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/internal/offload"
)

// overlayMAC is where a TAP device's frames seem to come from.
var overlayMAC = endpoint.MAC{0x02, 'i', 'b', 'f', 'g', 'w'}

// WritePackets implements stack.LinkEndpoint. It goes on past a packet that the kernel refuses,
// and returns how many were taken. Runs of one flow go to the kernel in one write.
func (d *Device) WritePackets(packets stack.PacketBufferList) (int, tcpip.Error) {
	w := d.idleWriters.Get().(*writer)
	defer d.idleWriters.Put(w)
	for len(w.flatteners) < packets.Len() {
		w.flatteners = append(w.flatteners, endpoint.Flattener{})
	}
	w.packets, w.written = w.packets[:0], 0
	for i, packet := range packets.AsSlice() {
		if bytes := w.flatteners[i].Bytes(packet); len(bytes) > 0 {
			w.packets = append(w.packets, bytes)
		}
	}
	if d.raw.Control(w.call) != nil {
		return w.written, &tcpip.ErrClosedForSend{}
	}
	return w.written, nil
}

// writer is the working space of one WritePackets.
type writer struct {
	device     *Device
	flatteners []endpoint.Flattener
	packets    [][]byte
	written    int
	call       func(fd uintptr) // bound once, since a closure would be allocated for each batch

	prefix  [offload.HeaderLen + header.EthernetMinimumSize]byte
	headers offload.Scratch
	vectors [2 + offload.MaxJoin]unix.Iovec
}

func newWriter(device *Device) *writer {
	w := &writer{device: device}
	w.call = w.writeAll
	return w
}

func (w *writer) writeAll(fd uintptr) {
	d := w.device
	for packets := w.packets; len(packets) > 0; {
		run := offload.Joined{Count: 1}
		if len(packets) > 1 && d.joinTCP.Load() {
			run = offload.Join(packets, d.joinUDP.Load(), &w.headers)
		}
		switch errno := w.write(fd, run, packets[:run.Count]); {
		case errno == 0:
			w.written += run.Count
		case errno == unix.EINVAL && run.Count > 1:
			d.joinTCP.Store(false) // this kernel does not take what it offered; try them singly
			continue
		}
		packets = packets[run.Count:]
	}
}

func (w *writer) write(fd uintptr, run offload.Joined, packets [][]byte) unix.Errno {
	d := w.device
	if d.prefixLen > d.linkLen {
		run.Header.Put(w.prefix[:], d.linkLen)
	}
	if d.config.TAP {
		endpoint.PutEthernet(w.prefix[d.prefixLen-d.linkLen:], overlayMAC, *d.hostMAC.Load(), packets[0])
	}
	vectors := appendVector(appendVector(w.vectors[:0], w.prefix[:d.prefixLen]), run.Headers)
	for _, packet := range packets {
		vectors = appendVector(vectors, packet[len(run.Headers):])
	}
	for {
		// A write to the device never waits.
		_, _, errno := unix.RawSyscall(unix.SYS_WRITEV, fd, uintptr(unsafe.Pointer(&vectors[0])), uintptr(len(vectors)))
		if errno != unix.EINTR {
			return errno
		}
	}
}

func appendVector(vectors []unix.Iovec, b []byte) []unix.Iovec {
	if len(b) == 0 {
		return vectors
	}
	vector := unix.Iovec{Base: &b[0]}
	vector.SetLen(len(b))
	return append(vectors, vector)
}
