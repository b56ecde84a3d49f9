package tun

import (
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/internal/offload"
	"github.com/ibfgw/ibfgw/internal/turns"
)

const (
	readBatch = 64
	// maxFrame is the largest IPv6 packet, with room for the headers before it.
	maxFrame = 1<<16 + 128
)

// reader is the goroutine that reads the device, from one Attach to the next Attach(nil).
type reader struct {
	device *Device
	done   chan struct{} // closed by finish
	finish func()

	stopped atomic.Bool
	reading sync.Mutex // held for a read, and never for a delivery

	// The goroutine alone uses these.
	frame     []byte
	packets   stack.PacketBufferList
	turn      turns.Turn
	malformed int
	err       error
}

func startReader(device *Device) *reader {
	r := &reader{device: device, done: make(chan struct{}), frame: make([]byte, maxFrame)}
	r.finish = sync.OnceFunc(func() { close(r.done) })
	go r.run()
	return r
}

// stop returns once the device will not be read again. Neither it nor Wait waits for a delivery
// that is under way: a stack calls both under its lock, which that delivery may be waiting for.
func (r *reader) stop() {
	r.stopped.Store(true)
	// These fail only on a closed file, and that ends a read too.
	_ = r.device.file.SetReadDeadline(time.Unix(1, 0))
	r.reading.Lock()
	defer r.reading.Unlock()
	_ = r.device.file.SetReadDeadline(time.Time{})
	r.finish()
}

// run delivers whatever is queued as one batch, and never waits to fill one.
func (r *reader) run() {
	defer r.finish()
	d, drain := r.device, r.drain // bound once, since that allocates
	for r.err == nil {
		r.read(drain)
		for ; r.malformed > 0; r.malformed-- {
			d.config.Malformed()
		}
		if r.packets.Len() > 0 {
			endpoint.Deliver(&d.base, r.packets)
			r.turn.Spend(r.packets.Len())
			r.packets.Reset()
		}
	}
	if r.stopped.Load() || d.host.closing() {
		return
	}
	select {
	case d.failed <- fmt.Errorf("device %s was deleted or has failed (%w); start the gateway again", d.config.Name, r.err):
	default: // an earlier reader has said so
	}
}

func (r *reader) read(drain func(fd uintptr) bool) {
	r.reading.Lock()
	defer r.reading.Unlock()
	if r.stopped.Load() {
		r.err = os.ErrClosed
	} else if err := r.device.raw.Read(drain); err != nil {
		r.err = err
	}
}

func (r *reader) drain(fd uintptr) (done bool) {
	for reads := 0; reads < readBatch && r.packets.Len() < readBatch; reads++ {
		// The device never blocks, so calls on it are raw: telling the scheduler would wake another thread.
		switch n, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&r.frame[0])), uintptr(len(r.frame))); errno {
		case 0:
			if !r.device.unwrap(&r.packets, r.frame[:n]) {
				r.malformed++
			}
		case unix.EAGAIN:
			if reads == 0 {
				r.turn.End()
			}
			return reads > 0
		case unix.EINTR:
		default:
			r.err = errno
			return true
		}
	}
	return true
}

func (d *Device) unwrap(into *stack.PacketBufferList, frame []byte) bool {
	if len(frame) <= d.prefixLen {
		return false
	}
	var virtio offload.Header
	if d.prefixLen > d.linkLen {
		virtio, frame = offload.ParseHeader(frame, d.linkLen), frame[offload.HeaderLen:]
	}
	if d.config.TAP {
		// udev may give the device another address at any time.
		if mac := endpoint.MAC(frame[6:]); mac != *d.hostMAC.Load() {
			d.hostMAC.Store(new(mac))
		}
		var ok bool
		if frame, ok = endpoint.Unpad(frame); !ok {
			return false
		}
	}
	return offload.Split(into, virtio, frame)
}
