package lan

import (
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/internal/offload"
)

// WritePackets implements stack.LinkEndpoint for multicast and broadcast. It returns how many were sent.
func (l *LAN) WritePackets(packets stack.PacketBufferList) (int, tcpip.Error) {
	s := l.socket.Load()
	if s == nil {
		return 0, &tcpip.ErrNetworkUnreachable{}
	}
	w := l.idleWriters.Get().(*writer)
	defer l.idleWriters.Put(w)
	w.from, w.packets, w.sent = s.mac, packets.AsSlice(), 0
	if s.raw.Control(w.call) != nil {
		return 0, &tcpip.ErrClosedForSend{}
	}
	return w.sent, nil
}

// writer is the working space of one WritePackets.
type writer struct {
	lan       *LAN
	from      endpoint.MAC
	packets   []*stack.PacketBuffer
	sent      int
	call      func(fd uintptr) // bound once, since a closure would be allocated for each batch
	flattener endpoint.Flattener
	frame     []byte
}

func newWriter(lan *LAN) *writer {
	w := &writer{lan: lan, frame: make([]byte, prefixLen)}
	w.call = w.writeAll
	return w
}

func (w *writer) writeAll(fd uintptr) {
	for _, buffer := range w.packets {
		if w.write(fd, w.flattener.Bytes(buffer)) {
			w.sent++
		}
	}
}

func (w *writer) write(fd uintptr, packet []byte) bool {
	endpoint.PutEthernet(w.frame[offload.HeaderLen:], w.from, endpoint.Everyone, packet)
	mtu := int(w.lan.MTU())
	if len(packet) <= mtu {
		w.frame = append(w.frame[:prefixLen], packet...)
		return send(fd, w.frame)
	}
	pieces, ok := newFragmenter(packet, mtu, w.lan.fragmentID.Add(1))
	for ok && len(pieces.rest) > 0 {
		w.frame = pieces.appendNext(w.frame[:prefixLen])
		ok = send(fd, w.frame)
	}
	return ok
}
