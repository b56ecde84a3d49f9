package netstack

import (
	"bytes"
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ibfgw/ibfgw/ibfproto"
)

const (
	// smallOverlay is the most gateways among which any flow's draft is sure to be quick.
	smallOverlay = 64
	// The bounds of the waiting room. A packet counts for at least minWaiting bytes.
	maxWaitingFlows, maxWaitingBytes, minWaiting = 1024, 8 << 20, 256
	// overrunFlows is the bound once flows have come faster than we draft. A longer queue would only make each wait longer.
	overrunFlows = 256
)

// waitingRoom holds, in order, the packets of flows that have no shims yet.
type waitingRoom struct {
	allowance allowance
	wake      chan struct{}
	occupied  atomic.Bool

	mu      sync.Mutex
	packets []waitingPacket
	flows   map[ibfproto.Flow]int // with the packets that batches have yet to hand over
	pairs   map[[2]netip.Addr]int
	bytes   int
	overrun bool // since it was last empty
}

type waitingPacket struct {
	flow  ibfproto.Flow
	bytes []byte
}

// deferred is a batch's packets for the room. They enter after the batch is sent, or they could overtake it.
type deferred struct {
	room    *waitingRoom
	packets []waitingPacket
}

func pairOf(flow ibfproto.Flow) [2]netip.Addr { return [2]netip.Addr{flow.Source, flow.Destination} }

// holdsUp reports whether a packet of the flow could overtake one that waits.
// Fragments show no ports, so they may belong to any flow between their two hosts.
func (r *waitingRoom) holdsUp(flow ibfproto.Flow) bool {
	if !r.occupied.Load() {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	fragments := ibfproto.Flow{Source: flow.Source, Destination: flow.Destination, Protocol: flow.Protocol}
	if flow == fragments {
		return r.pairs[pairOf(flow)] > 0
	}
	return r.flows[flow] > 0 || r.flows[fragments] > 0
}

// admit copies the packet, if there is room.
func (r *waitingRoom) admit(to *deferred, flow ibfproto.Flow, packet []byte) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.bytes >= maxWaitingBytes {
		return false
	}
	if r.flows[flow] == 0 && (len(r.flows) >= maxWaitingFlows || r.overrun && len(r.flows) >= overrunFlows) {
		r.overrun = true
		return false
	}
	if r.flows == nil {
		r.flows, r.pairs = map[ibfproto.Flow]int{}, map[[2]netip.Addr]int{}
	}
	p := waitingPacket{flow, bytes.Clone(packet)}
	r.count(p, 1)
	to.room, to.packets = r, append(to.packets, p)
	return true
}

func (r *waitingRoom) count(p waitingPacket, change int) {
	if r.flows[p.flow] += change; r.flows[p.flow] == 0 {
		delete(r.flows, p.flow)
	}
	if r.pairs[pairOf(p.flow)] += change; r.pairs[pairOf(p.flow)] == 0 {
		delete(r.pairs, pairOf(p.flow))
	}
	r.bytes += change * max(len(p.bytes), minWaiting)
	r.overrun = r.overrun && r.bytes > 0
	r.occupied.Store(r.bytes > 0)
}

func (d *deferred) handOver() {
	if r := d.room; r != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.packets, *d = append(r.packets, d.packets...), deferred{}
		signal(r.wake)
	}
}

// take returns all that waits. It still holds up its flows, until dismiss.
func (r *waitingRoom) take() (packets []waitingPacket) {
	r.mu.Lock()
	defer r.mu.Unlock()
	packets, r.packets = r.packets, nil
	return packets
}

func (r *waitingRoom) dismiss(packets []waitingPacket) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, p := range packets {
		r.count(p, -1)
	}
	clear(packets)
}

// serveWaiting drafts the shims of what waits, and sends it.
func (e *Endpoint) serveWaiting(ctx context.Context, send func([]Frame)) {
	var b Batch
	for done := false; !done; {
		select {
		case <-ctx.Done():
			done = true
		case <-e.waiting.wake:
		}
		for packets := e.waiting.take(); len(packets) > 0; {
			served := e.draftSome(&b, packets)
			e.Number(&b, send)
			b.Reset()
			e.waiting.dismiss(packets[:served])
			packets = packets[served:]
		}
	}
}

// draftSome adds the first packets to the batch: as many as do not keep the first of them waiting long.
func (e *Endpoint) draftSome(b *Batch, packets []waitingPacket) (served int) {
	const mostPackets, mostTime = 32, 500 * time.Microsecond
	var (
		entry  *flowEntry
		chosen *shims
	)
	for began := e.config.Now(); served < min(len(packets), mostPackets); served++ {
		p, routes, now := packets[served], e.routes.Load(), e.config.Now()
		if entry == nil || entry.flow != p.flow {
			if served > 0 && now.Sub(began) > mostTime {
				break
			}
			if entry, chosen = e.cachedShims(p.flow, routes, now); chosen == nil {
				entry, chosen = e.makeShims(p.flow, entry, routes, now, draft)
			}
		}
		e.originate(b, p.bytes, entry, chosen)
	}
	return served
}

// allowance lets drafts have a quarter of the packets' way, and a millisecond of it at a stretch.
type allowance struct {
	repaid atomic.Int64 // the time at which all that was spent is earned back
}

const allowanceShare, allowanceStretch = 4, time.Millisecond

func (a *allowance) open(now time.Time) bool {
	debt := time.Duration(a.repaid.Load() - now.UnixNano())
	return debt < allowanceShare*allowanceStretch || debt > time.Second // or the clock has been set back
}

func (a *allowance) spend(began, ended time.Time) {
	from := a.repaid.Load()
	if debt := time.Duration(from - began.UnixNano()); debt < 0 || debt > time.Second {
		from = began.UnixNano()
	}
	a.repaid.Store(from + int64(allowanceShare*ended.Sub(began)))
}
