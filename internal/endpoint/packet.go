package endpoint

import (
	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// Copy returns a PacketBuffer with a copy of an IP packet. The caller owns its reference.
func Copy(packet []byte) *stack.PacketBuffer { return Adopt(buffer.NewViewWithData(packet)) }

// Adopt returns a PacketBuffer that takes over a view of an IP packet.
func Adopt(view *buffer.View) *stack.PacketBuffer {
	protocol := protocolOf(view.AsSlice())
	packet := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithView(view)})
	packet.NetworkProtocolNumber = protocol
	return packet
}

func protocolOf(packet []byte) tcpip.NetworkProtocolNumber {
	if header.IPVersion(packet) == header.IPv6Version {
		return header.IPv6ProtocolNumber
	}
	return header.IPv4ProtocolNumber
}

// PushStripped adds to the list a copy of a packet without its shim.
func PushStripped(list *stack.PacketBufferList, packet []byte) ibfproto.Drop {
	view := buffer.NewViewSize(len(packet))
	stripped, drop := ibfproto.Strip(view.AsSlice()[:0], packet)
	if drop != ibfproto.Accept {
		view.Release()
		return drop
	}
	view.CapLength(len(stripped))
	list.PushBack(Adopt(view))
	return ibfproto.Accept
}

// Flattener reads PacketBuffers as plain bytes. The zero value is ready for use.
type Flattener struct{ scratch []byte }

// Bytes returns the packet from its IP header on. The result is read-only, and valid until
// the next call. A packet in one piece, as ours are, is not copied.
func (f *Flattener) Bytes(packet *stack.PacketBuffer) []byte {
	views, skip := packet.AsViewList()
	skip += len(packet.LinkHeader().Slice())
	if first := views.Front(); first != nil && first.Next() == nil {
		return first.AsSlice()[skip:]
	}
	f.scratch = f.scratch[:0]
	for view := views.Front(); view != nil; view = view.Next() {
		f.scratch = append(f.scratch, view.AsSlice()...)
	}
	return f.scratch[skip:]
}
