package netstack

import (
	"math/rand/v2"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/ibfgw/ibfgw/ibfproto"
)

const (
	maxSeries = 32768
	// seriesIdle is the pause after which a flow begins a new series. Members remember one for longer.
	seriesIdle = time.Minute
)

// protectedPacket is a packet whose frames in a batch still need their number.
type protectedPacket struct {
	layout     uint64
	first, end int
}

// Number numbers the batch's protected packets, and passes all its frames to send. Other batches
// with such packets wait until send returns, so that numbers leave in their order.
func (e *Endpoint) Number(b *Batch, send func([]Frame)) {
	if len(b.protected) > 0 {
		e.series.mu.Lock()
		defer e.series.mu.Unlock()
		now := e.config.Now()
		for _, packet := range b.protected {
			e.series.stamp(b.Frames[packet.first:packet.end], packet.layout, now)
		}
	}
	send(b.Frames)
}

// numbering counts each protected flow's packets. It is apart from the shim cache, so that a
// flow which that forgets goes on in order.
type numbering struct {
	mu        sync.Mutex
	flows     *simplelru.LRU[ibfproto.Flow, *series] // nil until there is one
	newest    uint32                                 // series are counted from a random start, so that no two flows share one
	fragments fragmentPorts
}

type series struct {
	next     ibfproto.Number
	layout   uint64
	lastUsed time.Time
}

// stamp gives the copies of one packet the same number.
func (n *numbering) stamp(frames []Frame, layout uint64, now time.Time) {
	var s *series
	for _, frame := range frames {
		shim, flow, drop := ibfproto.Parse(frame.Packet)
		if drop != ibfproto.Accept || !shim.Numbered() {
			continue
		}
		if s == nil {
			s = n.seriesOf(n.fragments.complete(flow, frame.Packet, shim), layout, now)
		}
		s.next.Second = shim.Number().Second
		shim.SetNumber(s.next)
	}
	if s != nil {
		s.next.Count++
	}
}

func (n *numbering) seriesOf(flow ibfproto.Flow, layout uint64, now time.Time) *series {
	if n.flows == nil {
		n.flows, _ = simplelru.NewLRU[ibfproto.Flow, *series](maxSeries, nil) // only a size below 1 fails
		n.newest = rand.Uint32()
	}
	s, known := n.flows.Get(flow)
	if !known || now.Sub(s.lastUsed) > seriesIdle {
		n.newest++
		s = &series{next: ibfproto.Number{Series: n.newest}, layout: layout}
		n.flows.Add(flow, s)
	}
	if s.layout != layout {
		s.next.Layout++
	}
	s.layout, s.lastUsed = layout, now
	return s
}
