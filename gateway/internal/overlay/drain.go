package overlay

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/graph"
	"github.com/ibfgw/ibfgw/netstack"
)

const (
	// A drain ends when no packet that could go round us has come for a while. That needs no word
	// from the origins, and no knowledge of how far they are. idleQuiet covers a flow that is just
	// beginning, and busyQuiet a pause in one that runs.
	idleQuiet = 500 * time.Millisecond
	busyQuiet = 2 * time.Second
	// idleAfter is how long we must have forwarded nothing to count as idle.
	idleAfter = time.Minute
	drainPoll = 50 * time.Millisecond
)

// drain watches what passes through us.
type drain struct {
	ways   atomic.Pointer[routing.WaysRound] // nil until it begins
	passed atomic.Bool                       // since the last look

	lastPassed time.Time // the overlay's lock guards it
}

// note is on a packet's way. Once the drain has begun, what has no way round does not prolong it.
func (d *drain) note(packet *netstack.Packet) {
	if len(packet.Forward) == 0 || d.passed.Load() {
		return
	}
	ways := d.ways.Load()
	if ways == nil || slices.ContainsFunc(packet.Forward, func(next ibfproto.GatewayID) bool { return ways.Join(packet.Shim.Origin(), next) }) {
		d.passed.Store(true)
	}
}

func (d *drain) look(now time.Time) {
	if d.passed.Swap(false) {
		d.lastPassed = now
	}
}

func (d *drain) over(began, now time.Time) bool {
	d.look(now)
	if began.Sub(d.lastPassed) > idleAfter {
		return now.Sub(began) >= idleQuiet
	}
	return now.Sub(began) >= maxNotice || min(now.Sub(began), now.Sub(d.lastPassed)) >= busyQuiet
}

// refusesTransit is the surest way to move origins, but would cut off those with no way round.
// If there are any, we make our links dear instead.
func (d *drain) refusesTransit() bool {
	ways := d.ways.Load()
	return ways != nil && ways.All
}

func (d *drain) cost(usual uint16) uint16 {
	if ways := d.ways.Load(); ways != nil && !ways.All {
		return graph.LastResort
	}
	return usual
}

// Drain asks origins to route round us, and goes on forwarding until they have, or for maxNotice.
func (o *Overlay) Drain() {
	ways := o.Topology().WaysRound()
	if ways.None {
		return
	}
	o.update(func(time.Time) { o.drain.ways.Store(ways) })
	signal(o.linksChanged)
	for began, over := time.Now(), false; !over; {
		time.Sleep(drainPoll)
		o.mu.Lock()
		over = o.drain.over(began, time.Now())
		o.mu.Unlock()
	}
}
