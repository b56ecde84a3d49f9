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

// Inlets is the number of places where packets arrive: the transport's lanes, and one for the other carriers.
func (m *Manager) Inlets() int { return len(m.passing) + 1 }

// Arrivals yields the packets that come at one inlet, in batches, until Stop.
// The caller borrows each batch, and may change it.
func (m *Manager) Arrivals(inlet int) iter.Seq[[]netstack.Frame] {
	return func(yield func([]netstack.Frame) bool) {
		r := receiver{manager: m, yield: yield}
		if inlet == len(m.passing) {
			r.readAside()
		} else {
			r.readLane(inlet)
		}
	}
}

func (r *receiver) readLane(lane int) {
	m := r.manager
	for backlog := 0; m.ctx.Err() == nil && !r.done; {
		datagrams, overflowed, err := m.Transport.Receive(lane, r.due())
		if err != nil && m.ctx.Err() == nil {
			m.Problems.Report(problems.Limit, "listen", "cannot receive datagrams: "+err.Error())
			sleep(m.ctx, 10*time.Millisecond)
		}
		if backlog += len(datagrams); overflowed > 0 {
			m.overflows.Add(1)
			if m.Drops.Add(drops.SocketOverflow, overflowed); backlog >= swampedBacklog {
				r.swampedUntil = time.Now().Add(swampedFor)
			}
		}
		if len(datagrams) < underlay.ReceiveBatch {
			backlog = 0
		}
		for batch := range slices.Chunk(datagrams, maxBatch) {
			r.take(batch, channel.UDP, lane)
		}
		m.reads[lane].Add(1)
		r.release()
	}
}

func (r *receiver) readAside() {
	m := r.manager
	var batch []underlay.Datagram
	timer := time.NewTimer(0)
	defer timer.Stop()
	for !r.done {
		select {
		case <-m.ctx.Done():
			return
		case <-timer.C:
		case <-m.aside.posted:
		}
		for letters := m.aside.collect(); len(letters) > 0; letters = letters[len(batch):] {
			lane, by := m.laneOf(letters[0].Datagram), letters[0].cameBy
			batch = batch[:0]
			for _, letter := range letters[:min(len(letters), maxBatch)] {
				if m.laneOf(letter.Datagram) != lane || letter.cameBy != by {
					break
				}
				batch = append(batch, underlay.Datagram{Payload: letter.Datagram})
			}
			if by == channel.Stream && slices.ContainsFunc(batch, func(d underlay.Datagram) bool { return channel.IsProbe(d.Payload) }) {
				m.awaitReader(lane)
			}
			r.take(batch, by, lane)
		}
		if r.release(); len(r.holding) > 0 {
			timer.Reset(time.Until(r.due()))
		}
	}
}

// awaitReader keeps a probe on the stream from overtaking its copy in our own UDP socket,
// whose reader a busy host may have left waiting. The channel would blame the path, and leave it.
func (m *Manager) awaitReader(lane int) {
	// The read that is under way may have begun before that copy came.
	for enough := m.reads[lane].Load() + 2; m.Transport.Unread(lane) && m.reads[lane].Load() < enough; {
		if !sleep(m.ctx, time.Millisecond) {
			return
		}
	}
}

// laneOf returns the lane on which the datagram would have come by UDP.
func (m *Manager) laneOf(datagram []byte) int {
	id, _ := channel.SessionOf(datagram)
	return int(id % uint32(len(m.passing)))
}
