package netstack

import (
	"bytes"
	"cmp"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
)

// Wrap returns a plugin that reaches its neighbours through another link endpoint.
//
// On an Ethernet endpoint, each gateway's address must be the [LinkAddress] of its ID. An
// endpoint with no link header serves a gateway that has one neighbour. Nothing here encrypts
// or authenticates the link: that is for the wrapped endpoint to do.
//
// The plugin's MTU is the wrapped endpoint's, less the cap on shims. IPv6 needs 1280 to remain.
func Wrap(lower stack.LinkEndpoint, config Config) *Endpoint {
	reserve := uint32(cmp.Or(config.Encoder.MaxShim, ibfproto.DefaultMaxShim))
	links := &wrapped{}
	e := New(links, lower.MTU()-min(reserve, lower.MTU()), config)
	e.lower, links.plugin = lower, e
	// A pure transit gateway never has a stack attached, and must forward all the same.
	lower.Attach(endpoint.Receiver(links.receive))
	return e
}

// LinkAddress returns a gateway's address on a wrapped Ethernet endpoint.
func LinkAddress(id ibfproto.GatewayID) tcpip.LinkAddress {
	address := id.Bytes()
	return tcpip.LinkAddress(address[:])
}

// Close implements stack.LinkEndpoint. It closes a wrapped endpoint too.
func (e *Endpoint) Close() {
	if e.lower != nil {
		e.lower.Attach(nil)
		e.lower.Close()
	}
	e.base.Close()
}

// Wait implements stack.LinkEndpoint.
func (e *Endpoint) Wait() {
	if e.lower != nil {
		e.lower.Wait()
	}
}

// wrapped presents the plugin's lower endpoint as its Links.
type wrapped struct{ plugin *Endpoint }

func (w *wrapped) Send(frames []Frame) {
	lower := w.plugin.lower
	var packets stack.PacketBufferList
	defer packets.Reset()
	for _, frame := range frames {
		packet := endpoint.Copy(frame.Packet)
		packet.ReserveHeaderBytes(int(lower.MaxHeaderLength()))
		packet.EgressRoute.LocalLinkAddress = lower.LinkAddress()
		packet.EgressRoute.RemoteLinkAddress = LinkAddress(frame.Neighbour)
		lower.AddHeader(packet)
		packets.PushBack(packet)
	}
	// The count says all that the error would.
	written, _ := lower.WritePackets(packets)
	w.plugin.dropAll(len(frames)-written, DropLinkRefused)
}

func (w *wrapped) receive(packets stack.PacketBufferList) {
	var flattener endpoint.Flattener
	frames := make([]Frame, 0, packets.Len())
	for _, packet := range packets.AsSlice() {
		if packet.PktType != tcpip.PacketOtherHost {
			// Receive writes to the shim, and the buffer may be shared.
			frames = append(frames, Frame{w.sender(packet), bytes.Clone(flattener.Bytes(packet))})
		}
	}
	w.plugin.Receive(frames)
}

// sender returns zero if it cannot tell, and no credential names that neighbour.
func (w *wrapped) sender(packet *stack.PacketBuffer) ibfproto.GatewayID {
	if link := packet.LinkHeader().Slice(); len(link) >= header.EthernetMinimumSize {
		return ibfproto.IDFromBytes([6]byte([]byte(header.Ethernet(link).SourceAddress())))
	}
	if neighbours := w.plugin.routes.Load().Hop.Neighbours; len(neighbours) == 1 {
		return neighbours[0]
	}
	return 0
}
