package netstack

import (
	"slices"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// Stage is a step in a hop's handling of verified packets, such as a policy or a rate limit.
// It may be called from several goroutines at once.
type Stage interface {
	// Name is the reason under which the packets that the stage holds back are counted.
	Name() string
	// Handle passes the packet on by calling next once, before it returns. It may first narrow
	// Deliver and Forward. It must not keep the packet.
	Handle(packet *Packet, next func(*Packet))
}

// Packet is a verified packet on its way through the stages, with the decision about it.
type Packet struct {
	ibfproto.Decision
	From  ibfproto.GatewayID // the neighbour that it came from
	Bytes []byte             // from the IP header on, with the shim ready for the next hop

	batch        *Batch
	stagesPassed int
}

// chain wraps last in the stages, and has the packet note how far it got.
func chain(stages []Stage, last func(*Packet)) func(*Packet) {
	handle := last
	for i, stage := range slices.Backward(stages) {
		rest := handle
		next := func(packet *Packet) {
			packet.stagesPassed = i + 1
			rest(packet)
		}
		handle = func(packet *Packet) { stage.Handle(packet, next) }
	}
	return handle
}
