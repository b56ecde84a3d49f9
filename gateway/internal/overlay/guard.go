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
	// A neighbour may fail this many credential checks at once, and is forgiven one in each interval.
	// Honest ones fail a few while the topology changes.
	failureBurst, forgiveEvery = 256, 30 * time.Second
	// guardFactor is how much less likely a guess is to pass while the guard is up.
	guardFactor = 256
	// guardNotice is how long origins get to meet the guard's limit. It is short, since a guesser uses it too.
	guardNotice = time.Second
	guardHold   = 10 * time.Minute
	// nameAfter is how many ticks with an excess make a neighbour a suspect. One is forgotten in each guardHold.
	nameAfter = 8
)

// guard slows down a neighbour that guesses credentials. A rate limit could not tell its
// guesses from the honest packets that it relays. So we lower max_forgery instead: origins
// meet the new limit with a longer filter and lose nothing, and guessing gets 256 times slower.
type guard struct {
	mu       sync.Mutex
	failures map[ibfproto.GatewayID]*failures

	// The overlay's lock guards the rest.
	until               time.Time // the guard is up
	announced, enforced float64   // our max_forgery
	since               time.Time // of the announcement
}

type failures struct {
	fresh             int
	debt, excessTicks float64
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

// weigh is called on each tick, and raises the guard if a neighbour fails too often.
func (g *guard) weigh(now time.Time, report func(suspect ibfproto.GatewayID)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for neighbour, f := range g.failures {
		f.debt = max(f.debt+float64(f.fresh)-float64(tickInterval)/float64(forgiveEvery), 0)
		f.excessTicks = max(f.excessTicks-float64(tickInterval)/float64(guardHold), 0)
		if f.debt > failureBurst {
			g.until = now.Add(guardHold)
			if f.debt, f.excessTicks = failureBurst, min(f.excessTicks+1, nameAfter); f.excessTicks == nameAfter {
				report(neighbour)
			}
		}
		if f.fresh = 0; f.debt == 0 {
			delete(g.failures, neighbour)
		}
	}
}

// setLimits reports whether either limit has moved. A stricter one, whether the guard's or a
// reload's, is enforced only after origins have had notice of it.
func (g *guard) setLimits(now time.Time, limit float64) bool {
	notice := maxNotice
	if now.Before(g.until) {
		limit, notice = max(limit/guardFactor, linkstate.MinMaxForgery), guardNotice
	}
	announced, enforced := g.announced, g.enforced
	if limit != announced {
		g.announced, g.since = limit, now
	}
	if limit > enforced || now.Sub(g.since) >= notice {
		g.enforced = limit
	}
	return g.announced != announced || g.enforced != enforced
}

func (o *Overlay) reportGuesser(neighbour ibfproto.GatewayID) {
	name := o.Topology().Name(neighbour)
	o.config.Problems.Report(problems.Forgery, name, fmt.Sprintf(
		"%s keeps sending packets with bad credentials, so guesses are held to a stricter limit; inspect it, or revoke or block its certificate", name))
}
