package link

import (
	"sync"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
	"github.com/ibfgw/ibfgw/gateway/internal/link/parcel"
	"github.com/ibfgw/ibfgw/gateway/internal/link/queue"
)

// traffic is one neighbour's packets. While the link has room they go straight through its
// channel to its socket. Otherwise they wait in its queue, for the pacer.
type traffic struct {
	pacer *pacer
	drops *drops.Counters

	mu        sync.Mutex
	sending   *connection // nil while the link is down
	successor *connection // takes over once all that we have sent has arrived, so that nothing overtakes
	takeOver  time.Time   // or by then
	queue     *queue.Queue
	bucket    queue.Bucket
	paced     bool // the pacer knows of us
	counts    counts
}

// counts are a link's, over all its connections.
type counts struct {
	channel.Counts
	sent, received Count
	wireBytes      uint64
	queue          queue.Stats
	heldBy         limit // what last left no room
}

// limit is what can leave a link with no room.
type limit int

const (
	byNothing limit = iota // but a handover, or the bound on memory
	byHost
	byLinkRate
	byGatewayRate
)

// maxHandover leaves what waits meanwhile some time in the queue.
const maxHandover = queue.MaxWait * 3 / 4

// serveBy says which connection serves the link, if any.
func (t *traffic) serveBy(c *connection, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c != nil {
		t.bucket.SetRate(c.rate)
	}
	switch {
	case c == nil && t.sending != nil:
		t.sending.channel.Abandon()
		t.sending, t.successor = nil, nil
		t.drops.Add(drops.LinkDown, t.queue.Clear())
	case t.sending == nil || t.sending == c:
		t.sending, t.successor = c, nil
	case t.successor != c:
		t.successor, t.takeOver = c, now.Add(maxHandover)
	}
	if t.paced {
		signal(t.pacer.wake) // it may be waiting out a rate that is gone
	}
}

// handingOver completes a handover if it can, and reports whether packets must still wait for one.
func (t *traffic) handingOver(now time.Time) bool {
	if t.successor != nil && (t.sending.channel.Settled() || t.sending.reach == channel.Nowhere || now.After(t.takeOver)) {
		t.sending.channel.Abandon()
		t.sending, t.successor = t.successor, nil
	}
	return t.successor != nil
}

// send sends or queues the chosen packets.
func (t *traffic) send(out *channel.Outbox, packets []parcel.Packet, chosen []int, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.sending == nil {
		t.drops.Add(drops.LinkDown, len(chosen))
		return
	}
	direct := !t.paced && !t.pacer.contended.Load() && !t.handingOver(now)
	c := t.sending
	for direct && len(chosen) > 0 {
		room := min(c.room(now), t.pacer.room(now))
		for direct = room > 0; len(chosen) > 0 && out.Cost() < room; chosen = chosen[1:] {
			t.seal(out, &packets[chosen[0]], now)
		}
		c.flushData(out, now)
	}
	for _, i := range chosen {
		t.queue.Push(&packets[i], now)
	}
	c.settle(out, now)
}

func (t *traffic) seal(out *channel.Outbox, packet *parcel.Packet, now time.Time) {
	if packet.Envelope && t.sending.channel.Carrier() == channel.Detour { // detours never nest
		t.drops.Count(drops.LinkDown)
		return
	}
	t.sending.channel.Send(out, packet, now)
	t.counts.sent.add(packet.Bytes)
}

// askForTurns tells the pacer if anything waits. The caller holds the lock.
func (t *traffic) askForTurns() {
	t.countDrops()
	if !t.paced && t.sending != nil && (t.queue.Len() > 0 || t.sending.channel.WantsResend()) {
		t.paced = true
		t.pacer.add(t)
	}
}

func (t *traffic) countDrops() {
	if dropped := t.queue.Stats.Dropped - t.counts.queue.Dropped; dropped > 0 {
		t.drops.Add(drops.LinkQueueFull, int(dropped))
	}
	t.counts.queue = t.queue.Stats
}

// peek returns the rank of what the link would send, or how long it has no room. After Empty, the pacer must forget it.
func (t *traffic) peek(now time.Time) (rank queue.Rank, wait time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if rank = t.queue.Next(now); t.sending != nil && t.sending.channel.WantsResend() {
		rank = queue.Expedited
	} else if rank != queue.Empty && t.handingOver(now) {
		wait = queue.HostPoll
	}
	t.countDrops()
	switch {
	case rank == queue.Empty:
		t.paced = false
	case t.bucket.Room(now) <= 0:
		t.counts.heldBy, wait = byLinkRate, t.bucket.Wait(now)
	case t.sending.room(now) <= 0:
		t.counts.heldBy, wait = byHost, queue.HostPoll
	case t.pacer.room(now) <= 0:
		t.counts.heldBy = byGatewayRate
	}
	return rank, wait
}

// takeTurn sends resends and then packets of that rank or better, up to about that many bytes, and returns how many.
func (t *traffic) takeTurn(out *channel.Outbox, rank queue.Rank, bytes int, now time.Time) (sent int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.sending
	if c == nil {
		return 0
	}
	bytes = min(bytes, c.room(now))
	c.resend(out, bytes, now)
	for out.Cost() < bytes && t.successor == nil && t.queue.Next(now) <= rank {
		packet := t.queue.Pop(now)
		t.seal(out, &packet, now)
		packet.Release()
	}
	sent = out.Cost()
	c.flushData(out, now)
	c.settle(out, now)
	return sent
}

func (t *traffic) snapshot() (counts counts, rate uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if counts = t.counts; !t.paced {
		counts.queue.Delay = 0
	}
	return counts, t.bucket.Rate()
}
