package netstack

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// FlowInfo describes a flow that starts at this endpoint. Its tree and parts are read-only.
type FlowInfo struct {
	Flow           ibfproto.Flow
	Tree           *ibfproto.Tree // nil if nobody wants the flow; of a protected one, the first
	Protection     *Protection    // nil unless it is protected
	Parts          []ibfproto.Part
	Err            error                // why the tree, or some of it, could not be encoded
	Missed         []ibfproto.GatewayID // the members whose path fits no shim
	Packets, Bytes uint64
	LastUsed       time.Time
}

// Flows returns the cached flows, the most recently used first.
func (e *Endpoint) Flows() []FlowInfo {
	entries := e.flows.all()
	infos := make([]FlowInfo, 0, len(entries))
	for _, entry := range slices.Backward(entries) {
		s := entry.state.Load().present
		info := FlowInfo{
			Flow: entry.flow, Tree: s.plan.trees[plainTree], Protection: s.plan.protection(), Parts: s.parts, Err: s.err, Missed: s.missed,
			Packets: entry.packets.Load(), Bytes: entry.bytes.Load(), LastUsed: time.Unix(0, entry.lastUsed.Load()),
		}
		if info.Protection != nil {
			info.Tree = info.Protection.First
		}
		infos = append(infos, info)
	}
	return infos
}

// Uncached counts the times that a flow was encoded and then not remembered, since running flows filled the cache.
func (e *Endpoint) Uncached() uint64 { return e.flows.crowded.Load() }

// flowEntry is a flow that starts here.
type flowEntry struct {
	flow  ibfproto.Flow
	state atomic.Pointer[flowState] // the cache replaces it

	packets, bytes atomic.Uint64
	lastUsed       atomic.Int64
	established    atomic.Bool // it has come back since it was first encoded
}

// flowState is immutable, so that the data path needs no lock for it.
type flowState struct {
	routes  uint64 // the number of those that gave the plan
	present *shims
	next    *shims // for the same plan, in the period after; nil until they are made
}

// runningFor is how long after its last packet a flow is kept up, and keeps its place in the cache.
const runningFor = 10 * time.Second

func (f *flowEntry) running(now time.Time) bool {
	return f.established.Load() && now.Sub(time.Unix(0, f.lastUsed.Load())).Abs() < runningFor
}

// cachedShims returns what is known of the flow, and shims if it has any that may be used.
// While their successors are on the way, those are the ones that hops still accept.
func (e *Endpoint) cachedShims(flow ibfproto.Flow, routes *numberedRoutes, now time.Time) (*flowEntry, *shims) {
	entry := e.flows.get(flow)
	if entry == nil {
		return nil, nil
	}
	state, epoch, wasRunning := entry.state.Load(), routes.Schedule.At(now), entry.running(now)
	if entry.lastUsed.Store(now.UnixNano()); !wasRunning {
		e.flows.establish(entry)
		signal(e.upkeep.wake)
	}
	s := state.present
	if state.next != nil && state.next.epoch.Period == epoch.Period {
		s = state.next
	}
	switch {
	case state.routes >= routes.number && s.epoch == epoch:
		return entry, s
	case wasRunning && e.upkeep.covers(state.routes) && epoch.Period-s.epoch.Period <= 1 && epoch.Generation-s.epoch.Generation <= 1:
		signal(e.upkeep.wake)
		return entry, s
	}
	return entry, nil
}

// makeShims brings a flow's entry, which may be nil, up to date.
func (e *Endpoint) makeShims(flow ibfproto.Flow, entry *flowEntry, routes *numberedRoutes, now time.Time, how effort) (*flowEntry, *shims) {
	if entry != nil {
		return entry, e.renew(entry, routes, now, how)
	}
	entry = &flowEntry{flow: flow}
	entry.lastUsed.Store(now.UnixNano())
	w := routes.wishFor(flow)
	p := e.flows.planOf(w)
	// A program that leaves encoding to us has each new flow's tree checked.
	if p == nil || how == smallest {
		if checked := newPlan(e.config.Encoder, w, p); p == nil || !p.sameShims(checked) {
			p = checked
		}
	}
	s := newShims(flow, p, routes.Schedule.At(now), how)
	entry.state.Store(&flowState{routes: routes.number, present: s})
	e.flows.add(entry, now)
	return entry, s
}

// renew encodes only what the routes or the epoch have changed, and returns the shims for now.
func (e *Endpoint) renew(entry *flowEntry, routes *numberedRoutes, now time.Time, how effort) *shims {
	old, epoch := entry.state.Load(), routes.Schedule.At(now)
	p := old.present.plan
	if old.routes < routes.number {
		if w := routes.wishFor(entry.flow); w != p.wish {
			if p = e.flows.planOf(w); p == nil {
				p = newPlan(e.config.Encoder, w, old.present.plan)
			}
		}
	}
	fresh := &flowState{routes: max(routes.number, old.routes), present: newShims(entry.flow, p, epoch, how, old.present, old.next)}
	if old.next != nil && old.next.epoch == following(epoch) {
		fresh.next = newShims(entry.flow, p, old.next.epoch, how, old.next)
	}
	e.flows.replace(entry, old, fresh)
	return fresh.present
}

func following(epoch ibfproto.Epoch) ibfproto.Epoch {
	epoch.Period++
	return epoch
}
