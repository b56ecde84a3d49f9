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
			o.publishChanges()
			// However fast the changes come, routing takes at most half a core.
			pause(ctx, time.Since(began))
		case now := <-ticker.C:
			o.advance(now)
			if ticks++; ticks%int(time.Second/tickInterval) == 0 {
				o.Database.Sweep()
				o.announceCalls()
				o.checkHealth(o.config.Now())
				o.checkProtection(o.config.Now())
				o.checkEncoding(o.config.Now())
				o.checkGrants(o.config.Now())
				o.checkWithheld(o.config.Now())
			}
		}
	}
}

// announceLinks sends a lone change at once, and paces the next. A neighbour can change its link
// at will, and must not use up the rate at which the others read our records.
func (o *Overlay) announceLinks(ctx context.Context) {
	const timePerRecord = 10 * time.Millisecond
	for {
		select {
		case <-ctx.Done():
			return
		case <-o.Links.Changed():
		case <-o.Database.Briefed():
		case <-o.linksChanged:
		}
		o.announcer.SetLinks(o.listLinks())
		pause(ctx, timePerRecord)
	}
}

// listLinks returns the links to announce. A link draws traffic, so a new one waits until the
// neighbour has told us whose that may be, and the data path learns of it before anyone else does.
func (o *Overlay) listLinks() []linkstate.Link {
	neighbours, briefed := o.Links.Neighbours(), o.Database.BriefedBy()
	o.mu.Lock()
	defer o.mu.Unlock()
	listed := make(map[linkstate.Run]bool, len(o.links))
	for _, link := range o.links {
		listed[link.Run()] = true
	}
	links, gained := make([]linkstate.Link, 0, len(neighbours)), false
	for _, n := range neighbours {
		if link := (linkstate.Link{ID: n.ID, Instance: n.Instance, Cost: o.drain.cost(n.Cost)}); listed[link.Run()] || briefed[n.ID] {
			links, gained = append(links, link), gained || !listed[link.Run()]
		}
	}
	if o.links = links; gained {
		o.hop = nil
		o.publish(time.Now())
	}
	return links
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

// advance runs the timers of re-keying, the guard, notice, rivalry and streams.
func (o *Overlay) advance(now time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.notice.expire(now)
	o.drain.look(now)
	o.guard.weigh(now, o.reportGuesser)
	o.keys.grantRequests(now, o.reportRekeyer)
	streamsMoved := o.settleStreams(now)
	keysMoved, guardMoved := o.keys.advance(now), o.guard.setLimits(now, o.settings.Load().MaxForgery)
	if rivalsMoved := o.rivalry.advance(o.Topology(), now); keysMoved || guardMoved || rivalsMoved || streamsMoved {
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
	settings, streams := o.settings.Load(), o.streams.Load()
	terms := linkstate.Terms{
		KeyPeriodMS: uint32(o.config.KeyPeriod.Milliseconds()), Generation: o.keys.oldest, Rekeys: o.keys.requests,
		MaxForgery: o.guard.announced, MaxFanout: settings.MaxFanout, Policy: settings.Policy,
		Can: capability.AsHop, Version: build.Version, Pulse: o.rivalry.pulse, Rivals: o.rivalry.rivals(), Calls: o.calls,
		Streams: streams.present.Guards(), Changing: !streams.changingUntil.IsZero(), Former: streams.former, Withheld: o.withheld,
	}
	terms.Policy.NoTransit = terms.Policy.NoTransit || o.drain.refusesTransit()
	o.announcer.SetTerms(terms)
}

// CatchUp returns once the data path uses all the records that the database had at the call.
func (o *Overlay) CatchUp() {
	o.publishChanges()
	o.awaitShims()
}

func (o *Overlay) publishChanges() {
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
	before, enforced := o.topology.Load(), o.guard.enforced
	topology := before
	if gateways, version := o.Database.Gateways(o.version); version != o.version {
		o.version, o.hop, topology = version, nil, routing.Build(o.Database.Self(), gateways)
		topology.Succeed(before)
		o.Database.SetReachable(topology.Connected)
		o.keys.noteRequests(topology.Self, gateways, &o.settings.Load().Policy)
		if o.keys.grantRequests(now, o.reportRekeyer); o.keys.inUse == o.keys.oldest {
			o.keys.advance(now)
		}
		o.topology.Store(topology)
		o.config.TopologyChanged(topology)
	}
	if o.hop == nil || o.hop.MaxForgery != enforced {
		anticipated := topology.Anticipating(o.links)
		if o.hop, o.screen = anticipated.Hop(enforced), o.unsealing.screen(anticipated); o.config.ConnectedChanged != nil {
			o.config.ConnectedChanged(anticipated.ConnectedRuns())
		}
	}
	o.schedule.Store(&ibfproto.Schedule{Period: topology.Self.Terms.Schedule().Period, Generation: o.keys.inUse})
	audience := o.audienceIn(topology)
	o.sealing.setPlan(audience, o.keys.inUse)
	o.Plugin.SetRoutes(netstack.Routes{Hop: o.hop, Schedule: *o.schedule.Load(), Tree: audience.tree, Protect: audience.protection, Screen: o.screen})
	o.keys.watch(o.Plugin.Applied)
	o.tellDemand(before, topology)
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
