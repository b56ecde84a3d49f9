package overlay

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/gateway/internal/seal"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/netstack"
)

// unsealing opens the sealed packets for our site, and keeps from it what a hop has made in their place.
type unsealing struct {
	opener   *seal.Opener
	topology atomic.Pointer[routing.Topology] // by which the hop knows the origins
	drops    *drops.Counters
	faults   sealFaults
	site     Site
	merging  *merging

	// The lock is held until the site has the packets, so that none crosses one that has waited for its key.
	mu       sync.Mutex
	waiting  seal.Waiting
	ready    stack.PacketBufferList
	numbered []netstack.Frame
	scratch  []byte
}

// screen returns netstack.Routes.Screen.
func (u *unsealing) screen(topology *routing.Topology) func(*netstack.Packet) bool {
	u.topology.Store(topology)
	anySeals := slices.ContainsFunc(topology.Gateways, func(g *linkstate.Gateway) bool { return g != topology.Self && g.Terms.Streams.Seals() })
	return func(packet *netstack.Packet) bool {
		marked := seal.MayBeSealed(packet.Bytes)
		if !marked && !anySeals || !packet.Flow.Destination.IsMulticast() {
			return false
		}
		origin := topology.Find(packet.Shim.Origin())
		return origin != nil && origin.Terms.Can.Has(capability.Seal) && (marked || origin.Terms.Seals(packet.Flow.Destination))
	}
}

// take borrows the frames that screen has picked.
func (u *unsealing) take(frames []netstack.Frame) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.pass(frames)
}

// pass is take for a caller that holds the lock.
func (u *unsealing) pass(frames []netstack.Frame) {
	for _, frame := range frames {
		shim, flow, drop := ibfproto.Parse(frame.Packet)
		switch {
		case drop != ibfproto.Accept: // a stage has spoilt it
			u.drops.Count(drop)
			continue
		case !shim.Numbered():
			drop = u.open(&u.ready, frame.Packet, shim, flow.Destination)
		default:
			// A spoilt copy must not win against the sound one on the other tree.
			u.scratch, _ = ibfproto.Strip(u.scratch[:0], frame.Packet)
			if _, drop = u.judge(u.scratch, shim, flow.Destination, u.opener.Check); drop == ibfproto.Accept {
				u.numbered = append(u.numbered, frame)
			}
		}
		if drop != ibfproto.Accept && (drop != drops.SealNoKey || !u.wait(frame, shim)) {
			u.refuse(drop, shim.Origin(), flow.Destination, frame.Neighbour)
		}
	}
	if u.ready.Len() > 0 {
		u.site.FromOverlay(u.ready)
		u.ready.Reset()
	}
	if len(u.numbered) > 0 {
		u.merging.take(u.numbered)
		u.numbered = u.numbered[:0]
	}
}

func (u *unsealing) wait(frame netstack.Frame, shim ibfproto.Shim) bool {
	u.scratch, _ = ibfproto.Strip(u.scratch[:0], frame.Packet)
	return u.waiting.Add(shim.Origin(), seal.SerialOf(u.scratch), frame, time.Now())
}

// judge is for a packet without its shim.
func (u *unsealing) judge(packet []byte, shim ibfproto.Shim, group netip.Addr, open func(linkstate.Run, []byte) drops.Reason) (opened bool, drop drops.Reason) {
	switch origin := u.topology.Load().Find(shim.Origin()); {
	case origin == nil:
		return false, ibfproto.DropUnknownOrigin
	case seal.IsSealed(packet):
		return true, open(origin.Run, packet)
	case origin.Terms.Seals(group):
		return false, drops.SealMissing
	}
	return false, ibfproto.Accept
}

// open adds to the list a copy of the packet, without its shim and its seal.
func (u *unsealing) open(list *stack.PacketBufferList, packet []byte, shim ibfproto.Shim, group netip.Addr) drops.Reason {
	view := buffer.NewViewSize(len(packet) - len(shim))
	stripped, _ := ibfproto.Strip(view.AsSlice()[:0], packet) // it has been parsed
	opened, drop := u.judge(stripped, shim, group, u.opener.Open)
	if drop != ibfproto.Accept {
		view.Release()
		return drop
	}
	if opened {
		view.TrimFront(seal.OpenedOffset)
		view.CapLength(len(stripped) - seal.Overhead)
	}
	list.PushBack(endpoint.Adopt(view))
	return ibfproto.Accept
}

// strip is for the copy of a numbered packet that merging has chosen, sealed or not. It takes no lock of ours.
func (u *unsealing) strip(list *stack.PacketBufferList, packet []byte) {
	if !seal.MayBeSealed(packet) {
		u.drops.Count(endpoint.PushStripped(list, packet))
		return
	}
	shim, flow, _ := ibfproto.Parse(packet) // merging has parsed it
	if drop := u.open(list, packet, shim, flow.Destination); drop != ibfproto.Accept {
		u.refuse(drop, shim.Origin(), flow.Destination, 0)
	}
}

func (u *unsealing) refuse(drop drops.Reason, origin ibfproto.GatewayID, group netip.Addr, neighbour ibfproto.GatewayID) {
	u.drops.Count(drop)
	u.faults.note(sealFault{origin, drop}, sealWitness{group, neighbour})
}

// followKeys learns the origins' keys, and passes on the packets that have waited for them.
func (o *Overlay) followKeys(ctx context.Context) {
	u, ticker := o.unsealing, time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-o.Database.NewsOn(linkstate.StreamKeys):
			for _, news := range o.Database.TakeNews(linkstate.StreamKeys) {
				u.learn(news, o.config.Now())
			}
		case now := <-ticker.C:
			u.opener.Sweep(o.config.Now())
			u.giveUp(now)
			u.faults.report(o.config.Problems, u.topology.Load(), now)
		}
	}
}

func (u *unsealing) learn(news linkstate.News, now time.Time) {
	for _, page := range news.Pages {
		keys, drop := u.opener.Read(news.Gateway, page, now)
		u.drops.Count(drop)
		u.mu.Lock()
		u.drops.Count(u.opener.Learn(keys, now))
		u.pass(u.waiting.Release(news.ID, func(serial uint32) bool { return u.opener.HasKey(news.Run, serial) }))
		u.mu.Unlock()
	}
}

func (u *unsealing) giveUp(now time.Time) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, frame := range u.waiting.Expire(now) {
		shim, flow, _ := ibfproto.Parse(frame.Packet) // it was, before it waited
		u.refuse(drops.SealNoKey, shim.Origin(), flow.Destination, frame.Neighbour)
	}
}
