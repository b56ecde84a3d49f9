package netstack

import (
	"bytes"
	"cmp"
	"sync/atomic"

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
// The plugin takes the endpoint over, with its close action: closing either closes both.
//
// The plugin's MTU is the wrapped endpoint's, less the cap on shims. IPv6 needs 1280 to remain.
func Wrap(lower stack.LinkEndpoint, config Config) *Endpoint {
	reserve := uint32(cmp.Or(config.Encoder.MaxShim, ibfproto.DefaultMaxShim))
	links := &wrapped{link: lower}
	e := New(links, lower.MTU()-min(reserve, lower.MTU()), config)
	e.lower, links.plugin = links, e
	lower.SetOnCloseAction(e.Close)
	// A pure transit gateway never has a stack attached, and must forward all the same.
	links.attach(true)
	return e
}

// LinkAddress returns a gateway's address on a wrapped Ethernet endpoint.
func LinkAddress(id ibfproto.GatewayID) tcpip.LinkAddress {
	address := id.Bytes()
	return tcpip.LinkAddress(address[:])
}

// Attach implements stack.LinkEndpoint. With nil, as when the NIC is removed, it detaches a
// wrapped endpoint too, so that nothing is forwarded either until the next Attach.
func (e *Endpoint) Attach(dispatcher stack.NetworkDispatcher) {
	e.base.Attach(dispatcher)
	if e.lower != nil {
		e.lower.attach(dispatcher != nil)
	}
}

// Close implements stack.LinkEndpoint. It closes a wrapped endpoint too.
func (e *Endpoint) Close() {
	e.base.Close()
	// Not a sync.Once: the wrapped endpoint's close action leads back here.
	if e.lower != nil && !e.lower.closed.Swap(true) {
		e.lower.attach(false)
		e.lower.link.Close()
	}
}

// Wait implements stack.LinkEndpoint. It waits for a wrapped endpoint.
func (e *Endpoint) Wait() {
	if e.lower != nil {
		e.lower.link.Wait()
	}
}

// wrapped presents the plugin's lower endpoint as its Links.
type wrapped struct {
	plugin *Endpoint
	link   stack.LinkEndpoint
	closed atomic.Bool
}

func (w *wrapped) attach(on bool) {
	if on && !w.closed.Load() {
		w.link.Attach(endpoint.Receiver(w.receive))
	} else {
		w.link.Attach(nil)
	}
}

func (w *wrapped) Send(frames []Frame) {
	lower := w.link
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
