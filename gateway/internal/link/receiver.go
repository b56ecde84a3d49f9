package link

import (
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/netstack"
)

// receiver turns one inlet's datagrams into frames. Held packets leave by it too, when their time has come.
type receiver struct {
	manager *Manager
	yield   func([]netstack.Frame) bool
	done    bool

	in           channel.Inbox
	answers      channel.Outbox
	frames       []netstack.Frame
	holding      []holder
	swampedUntil time.Time
}

// holder is a connection that holds packets back, and when it must be looked at again.
type holder struct {
	*connection
	due time.Time
}

// take opens datagrams of one lane's sessions, and passes their packets on.
func (r *receiver) take(datagrams []underlay.Datagram, by channel.Carrier, lane int) {
	m := r.manager
	m.passing[lane].Lock()
	defer m.passing[lane].Unlock()
	for table, now := m.table.Load(), time.Now(); len(datagrams) > 0; {
		id, run := leadingRun(datagrams)
		switch c := table.connections[id]; {
		case run == 0:
			m.Drops.Count(drops.LinkMalformed)
		case c == nil:
			m.Drops.Add(drops.LinkUnknownSession, run)
		default:
			first := len(r.frames)
			if r.open(c, datagrams[:run], by, now); first < len(r.frames) {
				r.flushPredecessor(c, first, now)
			}
		}
		datagrams = datagrams[max(run, 1):]
	}
	r.passOn()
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

func (r *receiver) open(c *connection, datagrams []underlay.Datagram, by channel.Carrier, now time.Time) {
	c.traffic.mu.Lock()
	defer c.traffic.mu.Unlock()
	if now.Before(r.swampedUntil) {
		c.channel.Forgo(r.swampedUntil)
	}
	for i := range datagrams {
		c.channel.Open(&r.in, &datagrams[i], by, now)
	}
	r.collect(c, now)
	c.settle(&r.answers, now)
}

// flushPredecessor puts what the neighbour's last connection still holds before the frames that this one has brought.
func (r *receiver) flushPredecessor(c *connection, first int, now time.Time) {
	i := slices.IndexFunc(r.holding, func(h holder) bool { return h.Peer.ID == c.Peer.ID && h.Began.Before(c.Began) })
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

// due returns when release next has work, or the zero time.
func (r *receiver) due() (first time.Time) {
	for _, h := range r.holding {
		if first.IsZero() || h.due.Before(first) {
			first = h.due
		}
	}
	return first
}

// release passes on the held packets whose time has come.
func (r *receiver) release() {
	for _, h := range slices.Backward(r.holding) { // so that collect may remove it
		if now := time.Now(); !h.due.After(now) {
			passing := &r.manager.passing[h.id%uint32(len(r.manager.passing))]
			passing.Lock()
			h.traffic.mu.Lock()
			r.collect(h.connection, now)
			h.traffic.mu.Unlock()
			r.passOn()
			passing.Unlock()
		}
	}
}

func (r *receiver) passOn() {
	for batch := range slices.Chunk(r.frames, maxBatch) {
		r.done = r.done || !r.yield(batch)
	}
	r.frames = r.frames[:0]
	r.in.Reset()
}
