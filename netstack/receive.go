package netstack

import "github.com/ibfgw/ibfgw/ibfproto"

// Receive verifies frames from neighbours, forwards them by their filters, and delivers those
// for this gateway to the attached dispatcher. It borrows the frames and rewrites their shims.
// It delivers each copy of a numbered packet; to choose among them, use a [Stage] or [Endpoint.Relay].
//
// A dispatcher with the method DeliverNetworkPackets(stack.PacketBufferList) gets whole batches.
func (e *Endpoint) Receive(frames []Frame) {
	b := e.beginBatch()
	e.Relay(b, frames)
	e.finishBatch(b)
}

// Relay is Receive that sends and delivers nothing, and adds all that to the batch.
// The batch's frames share memory with these.
func (e *Endpoint) Relay(b *Batch, frames []Frame) {
	routes, now := e.routes.Load(), e.config.Now()
	hop, packet := routes.Hop, &b.packet
	packet.batch, b.screen = b, routes.Screen
	for _, frame := range frames {
		if drop := hop.Decide(&packet.Decision, frame.Packet, frame.Neighbour, now); drop != ibfproto.Accept {
			e.config.Dropped(drop, frame.Neighbour)
			continue
		}
		packet.Bytes, packet.From, packet.stagesPassed = frame.Packet, frame.Neighbour, 0
		e.chain(packet)
		if packet.stagesPassed < len(e.config.Stages) {
			e.config.Dropped(ibfproto.Drop(e.config.Stages[packet.stagesPassed].Name()), frame.Neighbour)
		}
	}
}

// dispatch ends the chain of stages. Transit stays on raw bytes; only delivery makes a PacketBuffer.
func (e *Endpoint) dispatch(packet *Packet) {
	b := packet.batch
	for _, neighbour := range packet.Forward {
		b.Frames = append(b.Frames, Frame{neighbour, packet.Bytes})
	}
	switch {
	case packet.Deliver && b.screen != nil && b.screen(packet):
		b.Screened = append(b.Screened, Frame{packet.From, packet.Bytes})
	case packet.Deliver && packet.Shim.Numbered():
		b.Numbered = append(b.Numbered, Frame{packet.From, packet.Bytes})
	case packet.Deliver:
		e.countSpoilt(b.shelf.PushStripped(&b.Delivered, packet.Bytes, len(packet.Shim)))
	}
}

// countSpoilt is for a verified packet that could not be stripped, which is a stage's doing.
func (e *Endpoint) countSpoilt(drop ibfproto.Drop) {
	if drop != ibfproto.Accept {
		e.config.Dropped(drop, 0)
	}
}
