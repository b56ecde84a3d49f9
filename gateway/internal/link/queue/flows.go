package queue

import (
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/parcel"
	"github.com/ibfgw/ibfgw/gateway/internal/link/ring"
)

// Quantum is what a flow may send in one turn.
const Quantum = 1514

// flows is the scheduler of RFC 8290, section 4.2: deficit round robin, in which a flow that has just become active goes first.
type flows struct {
	byHash       map[uint32]*flow // those in either list
	sparse, bulk ring.Ring[*flow]
	packets      int
	fat          *flow // the fattest, as far as pushes show
	idle         []*flow
}

type flow struct {
	hash           uint32
	waiting        ring.Ring[waiting]
	bytes, deficit int
}

type waiting struct {
	parcel *parcel.Parcel
	label  parcel.Label
	since  time.Time
}

func (c *flows) push(w waiting) {
	f := c.byHash[w.label.Flow]
	if f == nil {
		f = c.activate(w.label.Flow)
	}
	f.waiting.Push(w)
	c.packets++
	if f.bytes += len(w.parcel.Bytes); c.fat == nil || f.bytes > c.fat.bytes {
		c.fat = f
	}
}

func (c *flows) activate(hash uint32) (f *flow) {
	if c.byHash == nil {
		c.byHash = map[uint32]*flow{}
	}
	if last := len(c.idle) - 1; last >= 0 {
		f, c.idle = c.idle[last], c.idle[:last]
	} else {
		f = new(flow)
	}
	f.hash, f.deficit, c.byHash[hash] = hash, Quantum, f
	c.sparse.Push(f)
	return f
}

// maxIdle bounds the flows that are kept for reuse.
const maxIdle = 64

func (c *flows) retire(f *flow) {
	delete(c.byHash, f.hash)
	if f.waiting.Trim(); len(c.idle) < maxIdle {
		c.idle = append(c.idle, f)
	}
}

// turn returns the flow that sends next, or nil.
func (c *flows) turn() (*flow, Rank) {
	for {
		list, rank := &c.sparse, Sparse
		if list.Len() == 0 {
			if list, rank = &c.bulk, Bulk; list.Len() == 0 {
				return nil, Empty
			}
		}
		switch f := *list.At(0); {
		case f.deficit <= 0:
			f.deficit += Quantum
			c.bulk.Push(list.Pop())
		case f.waiting.Len() > 0:
			return f, rank
		case rank == Sparse: // or it could be new again at once, and starve the others
			c.bulk.Push(list.Pop())
		default:
			c.retire(list.Pop())
		}
	}
}

func (c *flows) take(f *flow) waiting {
	w := f.waiting.Pop()
	f.bytes -= len(w.parcel.Bytes)
	c.packets--
	return w
}

// fattest returns nil if nothing waits.
func (c *flows) fattest() *flow {
	if c.fat == nil || c.fat.waiting.Len() == 0 {
		c.fat, _ = c.turn()
	}
	return c.fat
}
