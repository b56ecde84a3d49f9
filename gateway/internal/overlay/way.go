package overlay

import (
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/netstack"
)

// This file is a packet's way through a gateway. A batch runs to its end on the goroutine that
// read it, and each step borrows the packets.
//
//	device, LAN, socket ─▶ site ─▶ FromSite: seal, insert the shim, number ──┐
//	                                                                         ├─▶ toLinks: encrypt, send
//	links ─▶ fromLinks: decrypt, verify, stages ─┬─ forward ─────────────────┘
//	                                             └─ merge, strip, unseal ─▶ site ─▶ device, LAN, socket
//
// Only the packets of protected streams are numbered and merged, and only those of sealed streams are sealed from end to end.
// What a silent link has sealed goes round by toDetours and toLinks. At the far end, the first stage hands it back to that link.

// Site is where packets leave the overlay.
type Site interface {
	FromOverlay(packets stack.PacketBufferList)
}

// outward is the working space of one FromSite.
type outward struct {
	netstack.Batch
	sealed    stack.PacketBufferList
	flattener endpoint.Flattener
}

// FromSite sends each packet down its tree. The site has admitted it, and has served its own members.
func (o *Overlay) FromSite(packets stack.PacketBufferList) {
	b := o.idleBatches.Get().(*outward)
	o.Plugin.Originate(&b.Batch, o.sealed(b, packets))
	o.Plugin.Number(&b.Batch, o.toLinks)
	b.Reset()
	b.sealed.Reset()
	o.idleBatches.Put(b)
}

// fromLinks carries what arrives on one inlet, until the links stop.
func (o *Overlay) fromLinks(inlet int, site Site) {
	var batch netstack.Batch
	defer batch.Reset()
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
		if len(batch.Screened) > 0 {
			o.unsealing.take(batch.Screened)
		}
		if len(batch.Numbered) > 0 {
			o.merging.take(batch.Numbered)
		}
		batch.Recycle()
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
