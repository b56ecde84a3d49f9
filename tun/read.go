package tun

import (
	"errors"
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/internal/offload"
)

const (
	readBatch = 64
	// maxFrame is the largest IPv6 packet, with room for the headers before it.
	maxFrame = 1<<16 + 128
)

// readLoop delivers whatever is queued as one batch, and never waits to fill one.
func (d *Device) readLoop() {
	var (
		packets stack.PacketBufferList
		readErr error
	)
	frame := make([]byte, maxFrame)
	drain := func(fd uintptr) (done bool) {
		for reads := 0; reads < readBatch && packets.Len() < readBatch; reads++ {
			// The device never blocks, so calls on it are raw: telling the scheduler would wake another thread.
			switch n, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&frame[0])), uintptr(len(frame))); errno {
			case 0:
				if !d.unwrap(&packets, frame[:n]) {
					d.config.Malformed()
				}
			case unix.EAGAIN:
				return reads > 0
			case unix.EINTR:
			default:
				readErr = errno
				return true
			}
		}
		return true
	}
	for readErr == nil {
		if err := d.raw.Read(drain); err != nil {
			readErr = err
		}
		if packets.Len() > 0 {
			endpoint.Deliver(&d.base, packets)
			packets.Reset()
		}
	}
	if !d.host.closing() && !errors.Is(readErr, os.ErrClosed) {
		d.failed <- fmt.Errorf("device %s was deleted or has failed (%w); start the gateway again", d.config.Name, readErr)
	}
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
