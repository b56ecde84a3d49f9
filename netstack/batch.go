package netstack

import (
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/internal/endpoint"
)

// Batch holds what [Endpoint.Originate] and [Endpoint.Relay] make, for an owner that passes
// packets on by itself. The zero value is ready for use, by one goroutine at a time.
type Batch struct {
	// Frames are for the neighbours, and Delivered is for this gateway's own site.
	// Both are valid until Reset or Recycle.
	Frames    []Frame
	Delivered stack.PacketBufferList
	// Numbered is for this gateway's site too, from the neighbours that it names, and still has its shims.
	// Each packet may come twice: pass on the first copy, by [ibfproto.Shim.Number].
	Numbered []Frame
	// Screened is like Numbered, for the packets that [Routes.Screen] has picked, with or without a number.
	Screened []Frame

	protected []protectedPacket
	deferred  deferred
	shimmed   []byte // holds the packets of frames that start here
	flattener endpoint.Flattener
	shelf     endpoint.Shelf
	packet    Packet
	screen    func(*Packet) bool
}

// Reset empties the batch, releases its packets, and keeps its storage. Send its frames first.
func (b *Batch) Reset() {
	b.shelf.Clear()
	b.empty()
}

// Recycle is Reset for a batch that is used again and again. It holds on to the delivered packets,
// until a Reset, and fills again those that nobody else has kept or parsed.
func (b *Batch) Recycle() {
	b.shelf.Stock(b.Delivered)
	b.empty()
}

func (b *Batch) empty() {
	b.deferred.handOver()
	b.Delivered.Reset()
	b.Frames, b.Numbered, b.Screened, b.protected, b.shimmed = b.Frames[:0], b.Numbered[:0], b.Screened[:0], b.protected[:0], b.shimmed[:0]
}

// Batches are pooled and not locked, because a stack may answer a packet while we are still delivering it.
func (e *Endpoint) beginBatch() *Batch { return e.idleBatches.Get().(*Batch) }

func (e *Endpoint) finishBatch(b *Batch) {
	// Others wait for what we forward, so it leaves before our own copy.
	if e.links == nil {
		e.dropAll(len(b.Frames), DropLinkRefused)
	} else if len(b.Frames) > 0 {
		e.Number(b, e.links.Send)
	}
	e.dropAll(len(b.Screened), DropDetached)
	for _, frame := range b.Numbered {
		e.countSpoilt(endpoint.PushStripped(&b.Delivered, frame.Packet))
	}
	if b.Delivered.Len() > 0 && !endpoint.Deliver(&e.base, b.Delivered) {
		e.dropAll(b.Delivered.Len(), DropDetached)
	}
	b.Reset()
	e.idleBatches.Put(b)
}
