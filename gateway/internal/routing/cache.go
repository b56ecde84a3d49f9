package routing

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/graph"
)

// treeCache is there because many flows share a tree, and a change to one group should not recompute the others'.
type treeCache struct {
	single       *cache[string, builtTree]
	protections  *cache[string, *Protection]
	detoured     *cache[string, graph.Tree] // the shortest paths that avoid some refusers
	redundancies *cache[string, redundancy]
}

// cachedNodes bounds a cache of trees. An entry counts for its gateways, and for entryNodes more.
const cachedNodes, entryNodes = 1 << 19, 16

func newTreeCache() *treeCache {
	return &treeCache{
		single:       newCache[string](cachedNodes, func(b builtTree) int { return weightOf(b.Tree) }),
		protections:  newCache[string](cachedNodes, func(p *Protection) int { return weightOf(p.Trees.First, p.Trees.Second, p.Trees.Plain) }),
		detoured:     newCache[string](16, func(graph.Tree) int { return 1 }),
		redundancies: newCache[string](8, func(redundancy) int { return 1 }),
	}
}

func weightOf(trees ...*ibfproto.Tree) int {
	weight := entryNodes
	for _, tree := range trees {
		if tree != nil {
			weight += len(tree.Nodes)
		}
	}
	return weight
}

// cache forgets the least recently used values, when all weigh more than its limit. It is safe for concurrent use.
type cache[K comparable, V any] struct {
	weigh func(V) int

	mu     sync.Mutex
	values *simplelru.LRU[K, V]
	room   int
}

func newCache[K comparable, V any](limit int, weigh func(V) int) *cache[K, V] {
	c := &cache[K, V]{weigh: weigh, room: limit}
	c.values, _ = simplelru.NewLRU(math.MaxInt, func(_ K, evicted V) { c.room += weigh(evicted) }) // only a size below 1 fails
	return c
}

func (c *cache[K, V]) get(key K) (V, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.values.Get(key)
}

func (c *cache[K, V]) put(key K, value V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.values.Remove(key)
	c.values.Add(key, value)
	for c.room -= c.weigh(value); c.room < 0; {
		c.values.RemoveOldest()
	}
}

func (c *cache[K, V]) remember(key K, compute func() V) V {
	value, known := c.get(key)
	if !known {
		value = compute()
		c.put(key, value)
	}
	return value
}
