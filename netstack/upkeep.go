package netstack

import (
	"cmp"
	"context"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// Maintain takes encoding off the packets' way, until the context ends. One call may run at a time.
//
// A running flow then keeps its shims until their successors are ready, so [Endpoint.SetRoutes] takes
// effect a little later: see [Endpoint.Applied]. Shims for the next period are made ahead of it.
// A new flow begins on drafts, which are shrunk afterwards. If even those would hold up other flows,
// its packets wait here, and leave by send.
func (e *Endpoint) Maintain(ctx context.Context, send func([]Frame)) {
	e.upkeep.start(e.routes.Load().number)
	var firstPackets sync.WaitGroup
	firstPackets.Go(func() { e.serveWaiting(ctx, send) })
	defer firstPackets.Wait()
	defer e.upkeep.stop()

	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-e.upkeep.wake:
		case <-timer.C:
		}
		timer.Reset(e.round(ctx))
	}
}

// Applied returns a channel that is closed once no flow uses routes from before the present ones.
func (e *Endpoint) Applied() <-chan struct{} { return e.upkeep.await(e.routes.Load().number) }

// upkeep is how far Maintain has come.
type upkeep struct {
	wake    chan struct{}
	running atomic.Bool
	applied atomic.Uint64 // the number of the routes that all running flows have, at least

	mu      sync.Mutex
	waiters []waiter
}

type waiter struct {
	routes  uint64
	applied chan struct{}
}

// covers reports whether a flow on those routes is about to be renewed.
func (u *upkeep) covers(routes uint64) bool { return u.running.Load() && routes >= u.applied.Load() }

func (u *upkeep) start(routes uint64) {
	u.applied.Store(routes)
	u.running.Store(true)
}

func (u *upkeep) stop() {
	u.running.Store(false)
	u.reach(u.applied.Load())
}

func (u *upkeep) await(routes uint64) <-chan struct{} {
	u.mu.Lock()
	defer u.mu.Unlock()
	if last := len(u.waiters) - 1; last >= 0 && u.waiters[last].routes == routes {
		return u.waiters[last].applied
	}
	w := waiter{routes, make(chan struct{})}
	if !u.tell(w) {
		u.waiters = append(u.waiters, w)
	}
	return w.applied
}

func (u *upkeep) reach(routes uint64) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.applied.Store(routes)
	u.waiters = slices.DeleteFunc(u.waiters, u.tell)
}

func (u *upkeep) tell(w waiter) (told bool) {
	if told = !u.running.Load() || w.routes <= u.applied.Load(); told {
		close(w.applied)
	}
	return told
}

// round renews the running flows, and then polishes them until something is more urgent.
// It returns how long the next round can wait.
func (e *Endpoint) round(ctx context.Context) time.Duration {
	began, routes := e.config.Now(), e.routes.Load()
	running := slices.DeleteFunc(e.flows.all(), func(entry *flowEntry) bool { return !entry.running(began) })
	for _, entry := range slices.Backward(running) {
		// The newest routes, so that a long round does no work that is already out of date.
		if state, newest, now := entry.state.Load(), e.routes.Load(), e.config.Now(); ctx.Err() == nil &&
			(state.routes < routes.number || state.present.epoch != newest.Schedule.At(now)) {
			e.renew(entry, newest, now, draft)
		}
	}
	e.upkeep.reach(routes.number)
	e.rest(ctx, began, 1, nil)

	for _, entry := range slices.Backward(running) {
		for began = e.config.Now(); ctx.Err() == nil; began = e.config.Now() {
			if e.routes.Load() != routes || entry.state.Load().present.epoch != routes.Schedule.At(began) {
				return 0
			}
			if !e.polish(entry, routes.Schedule, began) {
				break
			}
			e.rest(ctx, began, 3, routes)
		}
	}
	if len(running) == 0 {
		return time.Hour
	}
	const roundsInPeriod, leastPause = 64, 25 * time.Millisecond
	return max(periodOf(routes.Schedule)/roundsInPeriod, leastPause)
}

// polish takes one small step toward the smallest shims, now and in the next period, if any is due.
func (e *Endpoint) polish(entry *flowEntry, schedule ibfproto.Schedule, now time.Time) (did bool) {
	old := entry.state.Load()
	fresh := *old
	switch present := old.present; {
	case present.hasDraft():
		fresh.present = present.shrunk(entry.flow)
	case old.next.hasDraft():
		fresh.next = old.next.shrunk(entry.flow)
	case old.next == nil && schedule.At(now.Add(leadOf(entry.flow, schedule))) != present.epoch && e.flows.hasRoom(2*present.size()):
		fresh.next = newShims(entry.flow, present.plan, following(present.epoch), draft)
	default:
		return false
	}
	e.flows.replace(entry, old, &fresh)
	return true
}

var leadSeed = maphash.MakeSeed()

// leadOf is how long before a period ends the flow gets its next shims: from an eighth to a half of it.
func leadOf(flow ibfproto.Flow, schedule ibfproto.Schedule) time.Duration {
	eighth := periodOf(schedule)/8 + 1
	return eighth + time.Duration(maphash.Comparable(leadSeed, flow)%uint64(3*eighth))
}

func periodOf(schedule ibfproto.Schedule) time.Duration {
	return cmp.Or(max(schedule.Period, 0), ibfproto.DefaultKeyPeriod)
}

// rest leaves the processor to packets, for some times as long as we have had it. It ends early if the given routes are replaced.
func (e *Endpoint) rest(ctx context.Context, began time.Time, times int, routes *numberedRoutes) {
	const longest = 100 * time.Millisecond // the clock may have been set
	worked := e.config.Now().Sub(began)
	if worked <= 0 {
		return
	}
	timer := time.NewTimer(min(time.Duration(times)*worked, longest))
	defer timer.Stop()
	for woken := false; routes == nil || e.routes.Load() == routes; woken = true {
		select {
		case <-e.upkeep.wake:
			if !woken {
				defer signal(e.upkeep.wake)
			}
		case <-timer.C:
			return
		case <-ctx.Done():
			return
		}
	}
}
