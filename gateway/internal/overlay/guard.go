package overlay

import (
	"fmt"
	"sync"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
)

const (
	// A neighbour may fail this many credential checks at once, and is forgiven one each tick.
	// Honest ones fail a few while the topology changes.
	failureBurst = 256
	// guardFactor is how much less likely a guess is to pass while the guard is up.
	guardFactor = 256
	// guardNotice is how long origins get to meet the stricter limit before it is enforced.
	guardNotice = time.Second
	guardHold   = 10 * time.Minute
	// nameAfter is how many ticks of excess in a row make a neighbour a suspect.
	nameAfter = 8
)

// guard slows down a neighbour that guesses credentials. A rate limit could not tell its
// guesses from the honest packets that it relays. So we lower max_forgery instead: origins
// meet the new limit with a longer filter and lose nothing, and guessing gets 256 times slower.
type guard struct {
	mu       sync.Mutex
	failures map[ibfproto.GatewayID]*failures

	// The overlay's lock guards the rest.
	raised, enforcing bool
	since, until      time.Time
}

type failures struct {
	debt, fresh int
	excessTicks int
}

func (g *guard) noteFailure(neighbour ibfproto.GatewayID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.failures[neighbour] == nil {
		if g.failures == nil {
			g.failures = map[ibfproto.GatewayID]*failures{}
		}
		g.failures[neighbour] = new(failures)
	}
	g.failures[neighbour].fresh++
}

// advance is called on each tick, and reports whether either limit has moved.
func (g *guard) advance(now time.Time, report func(suspect ibfproto.GatewayID)) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	for neighbour, f := range g.failures {
		if f.debt += f.fresh - 1; f.debt > failureBurst {
			g.until = now.Add(guardHold)
			if f.debt, f.excessTicks = failureBurst, f.excessTicks+1; f.excessTicks >= nameAfter {
				report(neighbour)
			}
		} else {
			f.excessTicks = 0
		}
		if f.fresh = 0; f.debt <= 0 {
			delete(g.failures, neighbour)
		}
	}
	raised := now.Before(g.until)
	if raised && !g.raised {
		g.since = now
	}
	enforcing := raised && now.Sub(g.since) >= guardNotice
	moved := raised != g.raised || enforcing != g.enforcing
	g.raised, g.enforcing = raised, enforcing
	return moved
}

func (g *guard) announced(limit float64) float64 { return stricter(limit, g.raised) }
func (g *guard) enforced(limit float64) float64  { return stricter(limit, g.enforcing) }

func stricter(limit float64, guarded bool) float64 {
	if guarded {
		return max(limit/guardFactor, linkstate.MinMaxForgery)
	}
	return limit
}

func (o *Overlay) reportGuesser(neighbour ibfproto.GatewayID) {
	name := o.Topology().Name(neighbour)
	o.config.Problems.Report(problems.Forgery, name, fmt.Sprintf(
		"%s keeps sending packets with bad credentials, so guesses are held to a stricter limit; inspect it, or block its certificate", name))
}
