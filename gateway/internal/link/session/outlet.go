package session

import (
	"sync"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
)

const outletBytes = 1 << 20

// Outlet is the stream as a carrier of datagrams. It implements underlay.Outlet.
type Outlet struct {
	ready chan struct{}

	mu     sync.Mutex
	framed []byte // as messages
	taken  int    // of those bytes, by the writer
}

// Send implements underlay.Outlet.
func (o *Outlet) Send(datagrams []underlay.Datagram) (failed int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for i, datagram := range datagrams {
		if len(o.framed)-o.taken >= outletBytes {
			return len(datagrams) - i
		}
		o.framed = appendMessage(o.framed, control.Message{Type: typeDatagram, Body: datagram.Payload})
	}
	signal(o.ready)
	return 0
}

// Waiting implements underlay.Outlet.
func (o *Outlet) Waiting() (bytes, capacity int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.framed) - o.taken, outletBytes
}

// Close implements underlay.Outlet. The stream ends with its session.
func (*Outlet) Close() {}

// take appends whole messages to the chunk, about that many bytes of them.
func (o *Outlet) take(chunk []byte, bytes int) []byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	end := o.taken
	for end < len(o.framed) && end-o.taken < bytes {
		end += messageLen(o.framed[end:])
	}
	chunk, o.taken = append(chunk, o.framed[o.taken:end]...), end
	if o.taken > len(o.framed)/2 {
		o.framed, o.taken = o.framed[:copy(o.framed, o.framed[o.taken:])], 0
	}
	return chunk
}
