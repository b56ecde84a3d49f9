package lab

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// Ethernet is a frame, from its header on.
type Ethernet []byte

const etherTypeOffset, frameHeaderLen = 12, 14

// EtherType returns its type.
func (f Ethernet) EtherType() uint16 { return binary.BigEndian.Uint16(f[etherTypeOffset:]) }

// Payload returns what follows the header.
func (f Ethernet) Payload() []byte { return f[frameHeaderLen:] }

// Flow returns the zero value unless it holds IP.
func (f Ethernet) Flow() ibfproto.Flow {
	if flow, ok := ibfproto.ParseFlow(f.Payload()); ok && (f.EtherType() == unix.ETH_P_IP || f.EtherType() == unix.ETH_P_IPV6) {
		return flow
	}
	return ibfproto.Flow{}
}

// IsFrom reports whether that is its source.
func (f Ethernet) IsFrom(station []byte) bool { return bytes.Equal(f[6:etherTypeOffset], station) }

// To returns the frame with another destination.
func (f Ethernet) To(station []byte) Ethernet { return slices.Concat(station, f[len(station):]) }

// Tagged returns the frame with an 802.1Q tag.
func (f Ethernet) Tagged(priority, vlan uint16) Ethernet {
	tag := binary.BigEndian.AppendUint16([]byte{0x81, 0x00}, priority<<13|vlan)
	return slices.Concat(f[:etherTypeOffset], tag, f[etherTypeOffset:])
}

// Wire is a packet socket on an Ethernet interface, which sends any frame and records those that come.
type Wire struct {
	Station []byte // the interface's address

	host   *Host
	socket *os.File

	mu    sync.Mutex
	heard []Ethernet
}

// maxHeard is where a Wire stops recording.
const maxHeard = 100_000

// Wire opens one until the test ends.
func (h *Host) Wire(device string) *Wire {
	h.TB.Helper()
	link := h.Link(device).Attrs()
	w := &Wire{Station: link.HardwareAddr, host: h}
	h.Do(func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		w.socket = os.NewFile(uintptr(fd), device)
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 4<<20) // as far as the host allows
		every := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
		return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: every, Ifindex: link.Index})
	})
	var reading sync.WaitGroup
	reading.Go(w.read)
	h.TB.Cleanup(func() {
		h.Must(w.socket.Close())
		reading.Wait()
	})
	return w
}

func (w *Wire) read() {
	for buffer := make([]byte, 1<<16); ; {
		n, err := w.socket.Read(buffer)
		if err != nil {
			return
		}
		w.mu.Lock()
		if n >= frameHeaderLen && len(w.heard) < maxHeard && !Ethernet(buffer).IsFrom(w.Station) {
			w.heard = append(w.heard, slices.Clone(buffer[:n]))
		}
		w.mu.Unlock()
	}
}

// Heard returns those of the frames from other stations that match.
func (w *Wire) Heard(match func(Ethernet) bool) (frames []Ethernet) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, frame := range w.heard {
		if match(frame) {
			frames = append(frames, frame)
		}
	}
	return frames
}

// Frame wraps an IP packet to a group, as the interface would.
func (w *Wire) Frame(group netip.Addr, packet []byte) Ethernet {
	b := group.AsSlice()
	if group.Is4() {
		return slices.Concat([]byte{0x01, 0x00, 0x5e, b[1] & 0x7f, b[2], b[3]}, w.Station, []byte{0x08, 0x00}, packet)
	}
	return slices.Concat([]byte{0x33, 0x33}, b[12:], w.Station, []byte{0x86, 0xdd}, packet)
}

// Send sends a frame as it is.
func (w *Wire) Send(frame Ethernet) {
	w.host.TB.Helper()
	_, err := w.socket.Write(frame)
	w.host.Must(err)
}
