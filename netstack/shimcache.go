package netstack

import (
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// FlowInfo describes a flow that starts at this endpoint. Its tree and parts are read-only.
type FlowInfo struct {
	Flow           ibfproto.Flow
	Tree           *ibfproto.Tree // nil if nobody wants the flow; of a protected one, the first
	Protection     *Protection    // nil unless it is protected
	Parts          []ibfproto.Part
	Err            error // why the tree could not be encoded
	Packets, Bytes uint64
	LastUsed       time.Time
}

// Flows returns the cached flows, the most recently used first.
func (e *Endpoint) Flows() []FlowInfo {
	cached := e.shims.all()
	infos := make([]FlowInfo, 0, len(cached))
	for _, c := range slices.Backward(cached) {
		infos = append(infos, FlowInfo{
			Flow: c.flow, Tree: c.tree, Protection: c.protection, Parts: c.parts, Err: c.err,
			Packets: c.usage.packets.Load(), Bytes: c.usage.bytes.Load(), LastUsed: time.Unix(0, c.usage.lastUsed.Load()),
		})
	}
	return infos
}

// cachedFlow is immutable, so that the data path can use it without the cache's lock.
type cachedFlow struct {
	flow   ibfproto.Flow
	routes uint64 // the number of the routes that gave the tree
	epoch  ibfproto.Epoch
	tree   *ibfproto.Tree
	parts  []ibfproto.Part
	err    error
	usage  *usage // outlives each encoding

	protection *Protection
	layout     uint64 // its fingerprint
}

type usage struct {
	packets, bytes atomic.Uint64
	lastUsed       atomic.Int64
}

func (c *cachedFlow) trees() [3]*ibfproto.Tree {
	if p := c.protection; p != nil {
		return [...]*ibfproto.Tree{p.First, p.Second, p.Plain}
	}
	return [3]*ibfproto.Tree{2: c.tree}
}

func (c *cachedFlow) sameTrees(other *cachedFlow) bool {
	ours, theirs := c.trees(), other.trees()
	return slices.EqualFunc(ours[:], theirs[:], (*ibfproto.Tree).Equal)
}

// size estimates the memory that the entry holds, with the cache's own share.
func (c *cachedFlow) size() int {
	const entrySize, nodeSize, partSize = 512, 64, 64
	size := entrySize
	for _, tree := range c.trees() {
		if tree != nil {
			size += nodeSize * len(tree.Nodes)
		}
	}
	for _, part := range c.parts {
		size += partSize + len(part.Shim)
	}
	return size
}

// shimCache holds the tree and the shims of each flow that starts here, so that only a flow's first
// packet pays for them. It forgets the least recently used. Its bound is in bytes,
// since one tree can be a thousand times the size of another.
type shimCache struct {
	encoder ibfproto.Encoder
	limit   int

	mu      sync.Mutex
	entries *simplelru.LRU[ibfproto.Flow, *cachedFlow]
	size    int
}

func newShimCache(encoder ibfproto.Encoder, limit int) *shimCache {
	c := &shimCache{encoder: encoder, limit: limit}
	c.entries, _ = simplelru.NewLRU(math.MaxInt, func(_ ibfproto.Flow, evicted *cachedFlow) { c.size -= evicted.size() })
	return c
}

// resolve returns the flow's shims. It encodes them anew only if its tree or the epoch changed.
func (c *shimCache) resolve(flow ibfproto.Flow, routes *numberedRoutes, now time.Time) *cachedFlow {
	epoch := routes.Schedule.At(now)
	known := c.get(flow)
	if known == nil || known.routes != routes.number || known.epoch != epoch {
		known = c.renew(known, flow, routes, epoch)
		c.put(known)
	}
	known.usage.lastUsed.Store(now.UnixNano())
	return known
}

func (c *shimCache) renew(stale *cachedFlow, flow ibfproto.Flow, routes *numberedRoutes, epoch ibfproto.Epoch) *cachedFlow {
	fresh := &cachedFlow{flow: flow, routes: routes.number, epoch: epoch}
	if routes.Protect != nil {
		fresh.protection = routes.Protect(flow)
	}
	if fresh.protection != nil {
		fresh.tree, fresh.layout = fresh.protection.First, fresh.protection.fingerprint()
	} else if routes.Tree != nil {
		fresh.tree = routes.Tree(flow)
	}
	if stale == nil {
		fresh.usage = new(usage)
	} else {
		fresh.usage = stale.usage
	}
	switch {
	case stale != nil && stale.epoch == epoch && stale.sameTrees(fresh):
		fresh.parts, fresh.err = stale.parts, stale.err
	case fresh.protection != nil:
		fresh.parts, fresh.err = fresh.protection.encode(c.encoder, flow, epoch)
	case fresh.tree != nil:
		fresh.parts, fresh.err = c.encoder.Encode(fresh.tree, flow, epoch)
	}
	return fresh
}

func (c *shimCache) get(flow ibfproto.Flow) *cachedFlow {
	c.mu.Lock()
	defer c.mu.Unlock()
	entry, _ := c.entries.Get(flow)
	return entry
}

func (c *shimCache) put(entry *cachedFlow) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Remove(entry.flow)
	c.entries.Add(entry.flow, entry)
	for c.size += entry.size(); c.size > c.limit && c.entries.Len() > 1; {
		c.entries.RemoveOldest()
	}
}

func (c *shimCache) all() []*cachedFlow {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Values()
}
