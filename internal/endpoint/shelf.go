package endpoint

import (
	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// A shelf keeps one batch of packets of the usual MTUs.
const shelvedPackets, largestShelved = 128, 2048

// Shelf fills the PacketBuffers of one batch again for the next. A stream's packets mostly have one size,
// and netstack's three pools cost nearly as much for each as its decryption. The zero value is ready for use.
type Shelf struct{ spare []*stack.PacketBuffer }

// Stock takes a reference to the packets, as far as there is room.
func (s *Shelf) Stock(packets stack.PacketBufferList) {
	for _, packet := range packets.AsSlice() {
		if len(s.spare) < shelvedPackets && packet.Size() <= largestShelved {
			s.spare = append(s.spare, packet.IncRef())
		}
	}
}

// Clear gives up all references.
func (s *Shelf) Clear() {
	for len(s.spare) > 0 {
		s.pop().DecRef()
	}
}

func (s *Shelf) pop() (packet *stack.PacketBuffer) {
	last := len(s.spare) - 1
	packet, s.spare[last], s.spare = s.spare[last], nil, s.spare[:last]
	return packet
}

// PushStripped is like the function of that name, for a packet whose shim has that length.
func (s *Shelf) PushStripped(list *stack.PacketBufferList, packet []byte, shimLen int) ibfproto.Drop {
	if size := len(packet) - shimLen; len(s.spare) > 0 {
		spare := s.pop()
		if view := writableView(spare, size); view != nil {
			if stripped, _ := ibfproto.Strip(view.AsSlice()[:0:size], packet); len(stripped) == size {
				spare.NetworkProtocolNumber = protocolOf(stripped)
				list.PushBack(spare)
				return ibfproto.Accept
			}
		}
		spare.DecRef()
	}
	return PushStripped(list, packet)
}

// writableView returns nil if the packet has another size, or someone still holds it or has parsed it.
func writableView(packet *stack.PacketBuffer, size int) *buffer.View {
	views, _ := packet.AsViewList()
	view := views.Front()
	if packet.ReadRefs() != 1 || packet.Data().Size() != size || view == nil || view.Next() != nil || view.Size() != size {
		return nil
	}
	_, _ = view.WriteAt(nil, 0) // this cannot fail, and takes other memory if a clone shares it
	return view
}
