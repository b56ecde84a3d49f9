package netstack

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// flowCache holds the flows that start here, and the plans that they share. Its bound is in bytes,
// since one tree can be a thousand times the size of another.
//
// A newcomer never displaces a running flow. Flows that take turns would each be forgotten just
// before their next packet, and all would pay for the few that do not fit.
type flowCache struct {
	limit   int
	crowded atomic.Uint64

	mu        sync.Mutex
	entries   *simplelru.LRU[ibfproto.Flow, *flowEntry]
	newcomers map[ibfproto.Flow]struct{} // those that are not established
	plans     map[wish]*plan
	size      int
}

// entrySize is an entry's memory without its shims, and with the cache's own share.
const entrySize = 448

func newFlowCache(limit int) *flowCache {
	c := &flowCache{limit: limit, newcomers: map[ibfproto.Flow]struct{}{}, plans: map[wish]*plan{}}
	c.entries, _ = simplelru.NewLRU(math.MaxInt, func(flow ibfproto.Flow, evicted *flowEntry) { // only a size below 1 fails
		delete(c.newcomers, flow)
		c.release(evicted.state.Load())
	})
	return c
}

func (c *flowCache) get(flow ibfproto.Flow) *flowEntry {
	c.mu.Lock()
	defer c.mu.Unlock()
	entry, _ := c.entries.Get(flow)
	return entry
}

func (c *flowCache) planOf(w wish) *plan {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.plans[w]
}

// all returns the least recently used first.
func (c *flowCache) all() []*flowEntry {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Values()
}

func (c *flowCache) establish(entry *flowEntry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	entry.established.Store(true)
	delete(c.newcomers, entry.flow)
}

// add remembers the flow if there is room, or if it is the only one.
func (c *flowCache) add(entry *flowEntry, now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Remove(entry.flow)
	c.hold(entry.state.Load())
	for c.size > c.limit && c.entries.Len() > 0 {
		victim, found := c.dispensable(now)
		if !found {
			c.release(entry.state.Load())
			return
		}
		c.entries.Remove(victim)
	}
	c.entries.Add(entry.flow, entry)
	c.newcomers[entry.flow] = struct{}{}
}

// dispensable returns a flow that has stopped, or else a newcomer at random.
func (c *flowCache) dispensable(now time.Time) (ibfproto.Flow, bool) {
	flow, oldest, _ := c.entries.GetOldest()
	if now.Sub(time.Unix(0, oldest.lastUsed.Load())).Abs() >= runningFor {
		return flow, true
	}
	if len(c.newcomers) <= c.entries.Len()/2 { // or it is a scan, which nothing would help
		c.crowded.Add(1)
	}
	for newcomer := range c.newcomers {
		return newcomer, true
	}
	return flow, false
}

// replace gives an entry a new state, unless someone else has done so since the old one.
func (c *flowCache) replace(entry *flowEntry, old, fresh *flowState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if cached, _ := c.entries.Peek(entry.flow); !entry.state.CompareAndSwap(old, fresh) || cached != entry {
		return
	}
	c.hold(fresh)
	for c.release(old); c.size > c.limit && c.entries.Len() > 1; {
		c.entries.RemoveOldest()
	}
}

// hasRoom reports whether that many more bytes would displace no flow.
func (c *flowCache) hasRoom(bytes int) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.size+bytes <= c.limit
}

func (c *flowCache) hold(state *flowState) {
	p := state.present.plan
	if p.users++; p.users == 1 {
		c.plans[p.wish], c.size = p, c.size+p.size()
	}
	c.size += entrySize + state.present.size() + state.next.size()
}

func (c *flowCache) release(state *flowState) {
	p := state.present.plan
	if p.users--; p.users == 0 {
		if c.size -= p.size(); c.plans[p.wish] == p {
			delete(c.plans, p.wish)
		}
	}
	c.size -= entrySize + state.present.size() + state.next.size()
}
