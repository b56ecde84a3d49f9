package link

import (
	"cmp"
	"math"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
	"github.com/ibfgw/ibfgw/gateway/internal/link/session"
	"github.com/ibfgw/ibfgw/internal/graph"
)

const (
	// DefaultCost is that of a short, clean link for which neither end has configured one.
	DefaultCost = 10

	costPerRoundTrip = 1.0 / float64(5*time.Millisecond)
	costPerLoss      = 200 // so 2 for each percent
	streamCost       = 20

	// A change is announced if it is this large, and has lasted. A rise must outlast the figures' memory of one outage.
	leastChange, leastShare = 3, 0.25
	riseAfter               = channel.GaugeSpan + 2*time.Second
	// A fall that is followed by a rise was our own traffic leaving, and the next must last four times as long.
	firstFallAfter, longestFallAfter, relapse = 30 * time.Second, time.Hour, 5 * time.Minute
)

// pricer turns what a channel measures into a cost that seldom changes. It is handed the time.
type pricer struct {
	cost float64 // zero until the first look

	riseSince, fallSince time.Time
	riseTo, fallTo       float64 // the mildest that was seen since
	fallAfter            time.Duration
	streamed             time.Time // when it last ran over TCP
	streamsOften         bool
	fell, jammed         time.Time
}

func costOf(roundTrip time.Duration, loss float64) float64 {
	return math.Floor(DefaultCost + float64(roundTrip)*costPerRoundTrip + loss*costPerLoss)
}

func far(low, high float64) bool { return high-low >= max(leastChange, leastShare*low) }

// look takes in the present figures, and returns the cost.
func (p *pricer) look(path channel.Info, now time.Time) float64 {
	// A rise goes by the loss that is sure, and a fall by all that was seen, so chance moves neither.
	low, high := costOf(path.LeastRoundTrip, path.Outward.SureLoss()), costOf(path.LeastRoundTrip, path.Outward.Loss())
	if p.cost == 0 {
		if p.cost, p.fallAfter = DefaultCost, firstFallAfter; far(DefaultCost, low) {
			p.cost = low
		}
	}
	if path.Carrier == channel.Detour {
		return p.cost
	}
	// The delay and loss of a full line are our own doing, and would leave with our traffic.
	if path.Full || path.PeersTrouble == channel.Congested {
		p.jammed = now
	}
	blind := now.Sub(p.jammed) <= channel.GaugeSpan+time.Second
	switch {
	case blind || !far(p.cost, low):
		p.riseSince = time.Time{}
	case p.riseSince.IsZero():
		p.riseSince, p.riseTo = now, low
	case now.Sub(p.riseSince) < riseAfter:
		p.riseTo = max(min(p.riseTo, low), (p.riseTo+low)/2) // the figures take a while to show all of it
	default:
		if now.Sub(p.fell) < relapse {
			p.fallAfter = min(4*p.fallAfter, longestFallAfter)
		}
		p.cost, p.riseSince = math.Floor(p.riseTo), time.Time{}
	}
	switch {
	case blind || !far(high, p.cost):
		p.fallSince = time.Time{}
	case p.fallSince.IsZero():
		p.fallSince, p.fallTo = now, high
	case now.Sub(p.fallSince) < p.fallAfter:
		p.fallTo = max(p.fallTo, high)
	default:
		p.cost, p.fallSince, p.fell = p.fallTo, time.Time{}, now
	}
	return p.cost
}

// surcharge is for running over TCP. It goes with TCP, unless TCP keeps coming back.
func (p *pricer) surcharge(path channel.Info, now time.Time) float64 {
	since := now.Sub(p.streamed)
	if path.Blocked {
		if p.streamed = now; since > time.Second {
			p.streamsOften = since < relapse
		}
	} else if !p.streamsOften || since >= p.fallAfter {
		return 0
	}
	return streamCost
}

// costOfLink returns what we announce for a link that a connection serves. The caller holds the lock.
// A configured cost is the operator's word, and only damping adds to it.
func (m *Manager) costOfLink(c *connection, now time.Time) uint16 {
	facts, path := c.Facts(), c.channelInfo()
	if facts.State == session.Detoured {
		return graph.LastResort
	}
	p := c.peer
	if p.priced != c.Remote.Addr() { // a new connection on the same path is no better than the last
		p.priced, p.pricer = c.Remote.Addr(), pricer{}
	}
	measured := p.pricer.look(path, now) + p.pricer.surcharge(path, now)
	cost := cmp.Or(float64(c.wishes.Cost), float64(facts.Theirs.Cost), measured)
	if facts.Theirs.Cost == graph.LastResort {
		return graph.LastResort
	}
	if cost < graph.LastResort && m.dampers[c.Peer.ID].damps(now) {
		cost = min(cost+dampingCost, graph.LastResort-1)
	}
	return uint16(min(cost, graph.LastResort))
}
