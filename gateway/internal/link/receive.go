package link

import (
	"iter"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/netstack"
)

// maxBatch keeps a batch in the processor's cache from its opening to its end.
// One read can bring two thousand datagrams, when GRO has joined them.
const maxBatch = 128

// A socket that overflows after this backlog shows that we are too slow, and not that it is too small for a burst.
// Resends would then only push out more, so we ask for none for a while.
const (
	swampedBacklog = 1024
	swampedFor     = 500 * time.Millisecond
)

// Arrivals yields the packets that come on one of the transport's lanes, in batches, until Stop.
// The caller borrows each batch, and may change it.
func (m *Manager) Arrivals(lane int) iter.Seq[[]netstack.Frame] {
	return func(yield func([]netstack.Frame) bool) {
		r := receiver{manager: m, lane: lane}
		for m.ctx.Err() == nil {
			for batch := range slices.Chunk(r.read(), maxBatch) {
				if r.open(batch); !r.passOn(yield) {
					return
				}
			}
			if r.release(); !r.passOn(yield) {
				return
			}
		}
	}
}

// receiver is the working space of one lane.
type receiver struct {
	manager *Manager
	lane    int
	in      channel.Inbox
	answers channel.Outbox
	frames  []netstack.Frame
	// Held packets leave on this goroutine too, or they could cross the ones behind them.
	holding []holder

	backlog      int // the datagrams since a read last left the socket empty
	swampedUntil time.Time
}

// holder is a connection that holds packets back, and when it must be looked at again.
type holder struct {
	*connection
	due time.Time
}

func (r *receiver) passOn(yield func([]netstack.Frame) bool) bool {
	for batch := range slices.Chunk(r.frames, maxBatch) {
		if !yield(batch) {
			return false
		}
	}
	r.frames = r.frames[:0]
	r.in.Reset()
	return true
}

func (r *receiver) read() []underlay.Datagram {
	m := r.manager
	var until time.Time
	for _, h := range r.holding {
		if until.IsZero() || h.due.Before(until) {
			until = h.due
		}
	}
	datagrams, overflowed, err := m.Transport.Receive(r.lane, until)
	if err != nil && m.ctx.Err() == nil {
		m.Problems.Report(problems.Limit, "listen", "cannot receive datagrams: "+err.Error())
		sleep(m.ctx, 10*time.Millisecond)
	}
	if r.backlog += len(datagrams); overflowed > 0 && r.backlog >= swampedBacklog {
		r.swampedUntil = time.Now().Add(swampedFor)
	}
	if len(datagrams) < underlay.ReceiveBatch {
		r.backlog = 0
	}
	if overflowed > 0 {
		m.overflows.Add(1)
		m.Drops.Add(drops.SocketOverflow, overflowed)
	}
	return datagrams
}

func (r *receiver) open(datagrams []underlay.Datagram) {
	m := r.manager
	for table, now := m.table.Load(), time.Now(); len(datagrams) > 0; {
		id, run := leadingRun(datagrams)
		switch c := table.connections[id]; {
		case run == 0:
			m.Drops.Count(drops.LinkMalformed)
		case c == nil:
			m.Drops.Add(drops.LinkUnknownSession, run)
		default:
			first := len(r.frames)
			if r.openRun(c, datagrams[:run], now); first < len(r.frames) {
				r.flushPredecessor(c, first, now)
			}
		}
		datagrams = datagrams[max(run, 1):]
	}
}

// leadingRun counts the first datagrams that are for one session, so that its lock is taken once for all.
func leadingRun(datagrams []underlay.Datagram) (id uint32, run int) {
	id, _ = channel.SessionOf(datagrams[0].Payload)
	for ; run < len(datagrams); run++ {
		if next, ok := channel.SessionOf(datagrams[run].Payload); !ok || next != id {
			break
		}
	}
	return id, run
}

func (r *receiver) openRun(c *connection, datagrams []underlay.Datagram, now time.Time) {
	c.traffic.mu.Lock()
	defer c.traffic.mu.Unlock()
	if now.Before(r.swampedUntil) {
		c.channel.Forgo(r.swampedUntil)
	}
	for i := range datagrams {
		c.channel.Open(&r.in, &datagrams[i], now)
	}
	r.collect(c, now)
	c.settle(&r.answers, now)
}

// flushPredecessor puts what the neighbour's last connection still holds before the frames that this one has brought.
func (r *receiver) flushPredecessor(c *connection, first int, now time.Time) {
	i := slices.IndexFunc(r.holding, func(h holder) bool { return h.connection != c && h.Peer.ID == c.Peer.ID })
	if i < 0 {
		return
	}
	old, newer := r.holding[i].connection, slices.Clone(r.frames[first:])
	old.traffic.mu.Lock()
	defer old.traffic.mu.Unlock()
	old.channel.Flush(&r.in)
	r.collect(old, now)
	r.frames = append(slices.Delete(r.frames, first, first+len(newer)), newer...)
}

// collect takes the packets that the channel has ready, and notes whether it holds more. The caller holds the lock.
func (r *receiver) collect(c *connection, now time.Time) {
	due := c.channel.Release(&r.in, now)
	for _, packet := range r.in.Packets[len(r.frames):] {
		r.frames = append(r.frames, netstack.Frame{Neighbour: c.Peer.ID, Packet: packet})
		c.traffic.counts.received.add(packet)
	}
	switch i := slices.IndexFunc(r.holding, func(h holder) bool { return h.connection == c }); {
	case i < 0 && !due.IsZero():
		r.holding = append(r.holding, holder{c, due})
	case i >= 0 && due.IsZero():
		r.holding = slices.Delete(r.holding, i, i+1)
	case i >= 0:
		r.holding[i].due = due
	}
}

// release collects from the connections whose time has come.
func (r *receiver) release() {
	for i := len(r.holding) - 1; i >= 0; i-- {
		if h, now := r.holding[i], time.Now(); !h.due.After(now) {
			h.traffic.mu.Lock()
			r.collect(h.connection, now)
			h.traffic.mu.Unlock()
		}
	}
}
