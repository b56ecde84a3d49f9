package overlay

import (
	"context"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/build"
	"github.com/ibfgw/ibfgw/netstack"
)

const tickInterval = 250 * time.Millisecond

// controlLoop turns changes of records into routes, and runs the timers.
func (o *Overlay) controlLoop(ctx context.Context) {
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	for ticks := 0; ; {
		select {
		case <-ctx.Done():
			return
		case <-o.Database.Changed():
			began := time.Now()
			o.CatchUp()
			// However fast the changes come, routing takes at most half a core.
			pause(ctx, time.Since(began))
		case now := <-ticker.C:
			o.advance(now)
			if ticks++; ticks%int(time.Second/tickInterval) == 0 {
				o.Database.Sweep()
				o.announceCalls()
				o.checkHealth(o.config.Now())
			}
		}
	}
}

// announceLinks sends a lone change at once, and paces the next. A neighbour can change its link
// at will, and must not use up the rate at which the others read our records.
//
// A link draws traffic, so it is first announced when the neighbour has told us whose that may be.
func (o *Overlay) announceLinks(ctx context.Context) {
	const timePerRecord = 10 * time.Millisecond
	for announced := map[linkstate.Run]bool{}; ; {
		select {
		case <-ctx.Done():
			return
		case <-o.Links.Changed():
		case <-o.Database.Briefed():
		case <-o.linksChanged:
		}
		neighbours := o.Links.Neighbours()
		links := make([]linkstate.Link, 0, len(neighbours))
		before, briefed := announced, o.Database.BriefedBy()
		announced = make(map[linkstate.Run]bool, len(neighbours))
		for _, n := range neighbours {
			if link := (linkstate.Link{ID: n.ID, Instance: n.Instance, Cost: o.drain.cost(n.Cost)}); before[link.Run()] || briefed[n.ID] {
				links, announced[link.Run()] = append(links, link), true
			}
		}
		o.announcer.SetLinks(links)
		pause(ctx, timePerRecord)
	}
}

// announceGroups sends a lone join at once, and a storm of them at a pace that neighbours accept.
func (o *Overlay) announceGroups(ctx context.Context) {
	const timePerPage = 2 * time.Millisecond
	for {
		select {
		case <-ctx.Done():
			return
		case <-o.groupsChanged:
			pause(ctx, time.Duration(o.announcer.FlushGroups())*timePerPage)
		}
	}
}

// advance runs the timers of re-keying, the guard, notice and rivalry.
func (o *Overlay) advance(now time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.notice.expire(now)
	o.drain.look(now)
	o.guard.weigh(now, o.reportGuesser)
	keysMoved, guardMoved := o.keys.advance(now), o.guard.setLimits(now, o.settings.Load().MaxForgery)
	if rivalsMoved := o.rivalry.advance(o.Topology(), now); keysMoved || guardMoved || rivalsMoved {
		o.announceTerms()
		o.publish(now)
	}
}

// update makes a change under the lock, and brings our terms and the routes into line with it.
func (o *Overlay) update(change func(now time.Time)) {
	now := time.Now()
	o.mu.Lock()
	defer o.mu.Unlock()
	change(now)
	o.guard.setLimits(now, o.settings.Load().MaxForgery)
	o.announceTerms()
	o.publish(now)
}

func (o *Overlay) announceTerms() {
	settings := o.settings.Load()
	terms := linkstate.Terms{
		KeyPeriodMS: uint32(o.config.KeyPeriod.Milliseconds()), Generation: o.keys.oldest, Rekeys: o.keys.requests,
		MaxForgery: o.guard.announced, MaxFanout: settings.MaxFanout, Policy: settings.Policy,
		Can: capability.AsHop, Version: build.Version, Pulse: o.rivalry.pulse, Rivals: o.rivalry.rivals(), Calls: o.calls,
	}
	terms.Policy.NoTransit = terms.Policy.NoTransit || o.drain.refusesTransit()
	o.announcer.SetTerms(terms)
}

// CatchUp returns once the data path uses all the records that the database had at the call.
func (o *Overlay) CatchUp() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.published != o.Database.Changes() {
		o.publish(time.Now())
	}
}

// publish gives the plugin new routes. After a mere change of groups the topology is reused,
// and the new routes only make each flow ask for its tree again.
func (o *Overlay) publish(now time.Time) {
	o.published = o.Database.Changes()
	topology, enforced := o.topology.Load(), o.guard.enforced
	if gateways, version := o.Database.Gateways(o.version); version != o.version {
		o.version, o.hop, topology = version, nil, routing.Build(o.Database.Self(), gateways)
		o.Database.SetReachable(topology.Connected)
		o.keys.heedRequests(gateways, now)
		o.topology.Store(topology)
		o.config.TopologyChanged(topology)
	}
	if o.hop == nil || o.hop.MaxForgery != enforced {
		o.hop = topology.Hop(enforced)
	}
	o.schedule.Store(&ibfproto.Schedule{Period: topology.Self.Terms.Schedule().Period, Generation: o.keys.inUse})
	o.Plugin.SetRoutes(netstack.Routes{
		Hop:      o.hop,
		Schedule: *o.schedule.Load(),
		Tree: func(flow ibfproto.Flow) *ibfproto.Tree {
			if topology.PassedOver {
				return nil // hops would check our shims with the rival's keys, and take them for forgeries
			}
			return topology.Tree(flow, o.Database.Members(flow.Destination))
		},
	})
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
