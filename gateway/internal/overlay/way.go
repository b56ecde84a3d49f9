package overlay

import (
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/netstack"
)

// This file is a packet's way through a gateway. A batch runs to its end on the goroutine that
// read it, and each step borrows the packets.
//
//	device, LAN, socket ─▶ site ─▶ FromSite: insert the shim, number ──────┐
//	                                                                       ├─▶ toLinks: seal, send
//	links ─▶ fromLinks: open, verify, stages ─┬─ forward ──────────────────┘
//	                                          └─ merge, strip ─▶ site ─▶ device, LAN, socket
//
// Only the packets of protected streams are numbered and merged.
// What a silent link has sealed goes round by toDetours and toLinks. At the far end, the first stage hands it back to that link.

// Site is where packets leave the overlay.
type Site interface {
	FromOverlay(packets stack.PacketBufferList)
}

// FromSite sends each packet down its tree. The site has admitted it, and has served its own members.
func (o *Overlay) FromSite(packets stack.PacketBufferList) {
	batch := o.idleBatches.Get().(*netstack.Batch)
	o.Plugin.Originate(batch, packets)
	o.Plugin.Number(batch, o.toLinks)
	batch.Reset()
	o.idleBatches.Put(batch)
}

// fromLinks carries what arrives on one inlet, until the links stop.
func (o *Overlay) fromLinks(inlet int, site Site) {
	var batch netstack.Batch
	for frames := range o.Links.Arrivals(inlet) {
		o.taps.show(frames, inbound)
		expired := o.expiries.count.Load()
		o.Plugin.Relay(&batch, frames)
		if o.expiries.count.Load() != expired {
			o.expiries.sample(frames, o.Topology(), o.config.Now())
		}
		o.toLinks(batch.Frames) // others wait for these, so they leave before our own copy
		if batch.Delivered.Len() > 0 {
			site.FromOverlay(batch.Delivered)
		}
		if len(batch.Numbered) > 0 {
			o.merging.take(batch.Numbered)
		}
		batch.Reset()
	}
}

// toDetours sends the datagrams of silent links through other gateways, until the links stop.
func (o *Overlay) toDetours() {
	var detours detours
	for letters := range o.Links.Detoured() {
		o.toLinks(detours.wrap(letters, o.Topology(), *o.schedule.Load(), o.config.Now(), o.config.Drops))
	}
}

func (o *Overlay) toLinks(frames []netstack.Frame) {
	if len(frames) > 0 {
		o.taps.show(frames, outbound)
		o.Links.Send(frames)
	}
}
