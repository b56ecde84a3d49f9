package overlay

import (
	"fmt"
	"maps"
	"sync/atomic"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/netstack"
)

// expiries finds out whose packets we drop as expired, and why. Heartbeats show only a neighbour's
// clock, but a shim's key period shows its origin's, and the whole path's delay.
type expiries struct {
	count atomic.Uint64
	// samples hold an origin's ID (48 bits) and its lead in key periods (16), or zero.
	// Origins that share one take turns by chance.
	samples [61]atomic.Uint64

	reported map[ibfproto.GatewayID]expiry // by the health check alone
}

type expiry struct {
	lead int
	seen time.Time
}

// sample is on a packet's way, for a batch in which something has expired.
func (e *expiries) sample(frames []netstack.Frame, topology *routing.Topology, now time.Time) {
	for _, frame := range frames {
		shim, _, drop := ibfproto.Parse(frame.Packet)
		if drop != ibfproto.Accept {
			continue
		}
		if origin := topology.Find(shim.Origin()); origin != nil && origin != topology.Self {
			// With a period that is valid it was the generation, which ends on purpose.
			if lead := origin.Terms.Schedule().Lead(shim, now); lead < -1 || lead > 1 {
				e.samples[uint64(origin.ID)%uint64(len(e.samples))].Store(uint64(origin.ID)<<16 | uint64(uint16(lead)))
			}
		}
	}
}

// take returns the lead of each origin that was sampled since the last call.
func (e *expiries) take(now time.Time) map[ibfproto.GatewayID]int {
	if e.reported == nil {
		e.reported = map[ibfproto.GatewayID]expiry{}
	}
	maps.DeleteFunc(e.reported, func(_ ibfproto.GatewayID, last expiry) bool { return now.Sub(last.seen) > problems.Lifetime })
	leads := map[ibfproto.GatewayID]int{}
	for i := range e.samples {
		sample := e.samples[i].Swap(0)
		if sample == 0 {
			continue
		}
		origin, lead := ibfproto.GatewayID(sample>>16), int(int16(sample))
		// One offset shows as either of two leads, and each new message would be logged.
		if last, known := e.reported[origin]; known && -1 <= lead-last.lead && lead-last.lead <= 1 {
			lead = last.lead
		}
		leads[origin], e.reported[origin] = lead, expiry{lead, now}
	}
	return leads
}

func explainExpiry(origin *linkstate.Gateway, lead int) string {
	name, period := origin.Identity.Name, origin.Terms.Schedule().Period
	least, direction := (time.Duration(lead)*period).Abs()-period, "ahead of"
	if lead < 0 {
		direction = "behind"
	}
	if lead < 0 && least < minSkew {
		enough := (2*(least+2*period) + time.Second - 1).Truncate(time.Second)
		return fmt.Sprintf("packets from %s are dropped as expired, because its key_period of %v is shorter than the path's delay and any lag of its clock; "+
			"raise key_period there to %v or more, and set both clocks with NTP", name, period, enough)
	}
	return fmt.Sprintf("the clock of %s is more than %v %s ours, and its key_period is %v, so its packets are dropped as expired; set both clocks with NTP",
		name, least, direction, period)
}
