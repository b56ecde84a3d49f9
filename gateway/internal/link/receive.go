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

// Arrivals yields the packets that come on one of the transport's lanes, in batches, until Stop.
// The caller borrows each batch, and may change it.
func (m *Manager) Arrivals(lane int) iter.Seq[[]netstack.Frame] {
	return func(yield func([]netstack.Frame) bool) {
		r := receiver{manager: m, lane: lane}
		for m.ctx.Err() == nil {
			for batch := range slices.Chunk(r.read(), maxBatch) {
				if frames := r.open(batch); len(frames) > 0 && !yield(frames) {
					return
				}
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
}

func (r *receiver) read() []underlay.Datagram {
	m := r.manager
	datagrams, overflowed, err := m.Transport.Receive(r.lane)
	if err != nil && m.ctx.Err() == nil {
		m.Problems.Report(problems.Limit, "listen", "cannot receive datagrams: "+err.Error())
		sleep(m.ctx, 10*time.Millisecond)
	}
	if overflowed > 0 {
		m.overflows.Add(1)
		m.Drops.Add(drops.SocketOverflow, overflowed)
	}
	return datagrams
}

func (r *receiver) open(datagrams []underlay.Datagram) []netstack.Frame {
	m := r.manager
	r.frames = r.frames[:0]
	r.in.Reset()
	for table, now := m.table.Load(), time.Now(); len(datagrams) > 0; {
		id, run := leadingRun(datagrams)
		switch c := table.connections[id]; {
		case run == 0:
			m.Drops.Count(drops.LinkMalformed)
		case c == nil:
			m.Drops.Add(drops.LinkUnknownSession, run)
		default:
			r.openRun(c, datagrams[:run], now)
		}
		datagrams = datagrams[max(run, 1):]
	}
	m.flushProbes(&r.answers)
	return r.frames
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
	c.peer.mu.Lock()
	defer c.peer.mu.Unlock()
	for i := range datagrams {
		c.channel.Open(&r.in, &datagrams[i], now)
	}
	c.settle(&r.answers, now)
	for _, packet := range r.in.Packets[len(r.frames):] {
		r.frames = append(r.frames, netstack.Frame{Neighbour: c.Peer.ID, Packet: packet})
		c.peer.received.add(packet)
	}
}
