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
	Tree           *ibfproto.Tree // nil if nobody wants the flow
	Parts          []ibfproto.Part
	Err            error // why the tree could not be encoded
	Packets, Bytes uint64
	LastUsed       time.Time
}

// Flows returns the cached flows, the most recently used first.
func (e *Endpoint) Flows() []FlowInfo {
	cached := e.flows.all()
	infos := make([]FlowInfo, 0, len(cached))
	for _, c := range slices.Backward(cached) {
		infos = append(infos, FlowInfo{
			Flow: c.flow, Tree: c.tree, Parts: c.parts, Err: c.err,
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
}

type usage struct {
	packets, bytes atomic.Uint64
	lastUsed       atomic.Int64
}

// size estimates the memory that the entry holds, with the cache's own share.
func (c *cachedFlow) size() int {
	const entrySize, nodeSize, partSize = 512, 64, 64
	size := entrySize
	if c.tree != nil {
		size += nodeSize * len(c.tree.Nodes)
	}
	for _, part := range c.parts {
		size += partSize + len(part.Shim)
	}
	return size
}

// flowCache forgets the least recently used flows. Its bound is in bytes,
// since one tree can be a thousand times the size of another.
type flowCache struct {
	limit int

	mu      sync.Mutex
	entries *simplelru.LRU[ibfproto.Flow, *cachedFlow]
	size    int
}

func newFlowCache(limit int) *flowCache {
	c := &flowCache{limit: limit}
	c.entries, _ = simplelru.NewLRU(math.MaxInt, func(_ ibfproto.Flow, evicted *cachedFlow) { c.size -= evicted.size() })
	return c
}

func (c *flowCache) get(flow ibfproto.Flow) *cachedFlow {
	c.mu.Lock()
	defer c.mu.Unlock()
	entry, _ := c.entries.Get(flow)
	return entry
}

func (c *flowCache) put(entry *cachedFlow) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Remove(entry.flow)
	c.entries.Add(entry.flow, entry)
	for c.size += entry.size(); c.size > c.limit && c.entries.Len() > 1; {
		c.entries.RemoveOldest()
	}
}

func (c *flowCache) all() []*cachedFlow {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Values()
}
