package link

import (
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
	"github.com/ibfgw/ibfgw/gateway/internal/link/queue"
	"github.com/ibfgw/ibfgw/gateway/internal/link/session"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
)

// datagrams gives a channel its carriers and its clock. The lock of the neighbour's traffic guards it,
// and is held while sending, so that datagrams leave in the order of their counters.
type datagrams struct {
	channel *channel.Channel
	outlets [channel.Carriers]underlay.Outlet
	hosts   [channel.Carriers]queue.HostLimit
	rate    uint64
	reach   channel.Reach // as the session has been told

	// What the link had carried at the last look, and when it last carried anything.
	carried  uint64
	flowing  bool
	lastUsed time.Time

	alarm    *time.Timer // for what the channel has to do between ticks
	alarmSet time.Time
}

// drive makes a call on the channel under the lock, and carries out what follows from it.
func (c *connection) drive(out *channel.Outbox, call func(now time.Time)) {
	c.traffic.mu.Lock()
	defer c.traffic.mu.Unlock()
	now := time.Now()
	call(now)
	c.settle(out, now)
}

// settle sends the resends that have room, and what the channel has to say for itself, which never waits.
// It tells the session of a change in how datagrams get through.
func (c *connection) settle(out *channel.Outbox, now time.Time) {
	if c.channel.WantsResend() {
		c.resend(out, min(c.room(now), c.traffic.pacer.room(now)), now)
		c.flushData(out, now)
	}
	if due := c.channel.Advance(out, now); !due.IsZero() && (c.alarmSet.IsZero() || due.Before(c.alarmSet)) {
		c.alarmSet = due
		c.alarm.Reset(due.Sub(now))
	}
	c.flush(out, now, (*queue.Bucket).ChargeUnasked) // a probe that is too big for our own interface fails here. That is an answer, not a drop
	if reach := c.channel.Reach(); reach != c.reach {
		c.reach, c.lastUsed = reach, now.Add(detourIdle) // origins get that long to hear of it
		c.Report([...]session.Event{channel.Nowhere: session.DatagramsFail, channel.Detoured: session.DatagramsDetour, channel.Direct: session.DatagramsWork}[reach])
	}
	c.traffic.askForTurns()
}

const detourIdle = time.Second

// watchTraffic asks why, when packets stop coming. It lets a link that is on a detour go down once origins have moved their streams.
func (c *connection) watchTraffic(now time.Time) {
	carried := c.traffic.counts.sent.Packets + c.traffic.counts.received.Packets
	flowing := carried != c.carried
	switch {
	case flowing && now.After(c.lastUsed):
		c.lastUsed = now
	case c.reach == channel.Detoured && now.Sub(c.lastUsed) > detourIdle:
		c.Report(session.DatagramsFail)
	case c.flowing && !flowing && c.channel.TickInterval() > tendWithin: // or its probes tell soon enough
		c.channel.Doubt(now)
	}
	c.carried, c.flowing = carried, flowing
}

func (c *connection) resend(out *channel.Outbox, room int, now time.Time) {
	for out.Cost() < room && c.channel.WantsResend() {
		c.channel.Resend(out, now)
	}
}

// room returns how many bytes the link's rate and the host allow in the next flush.
func (c *connection) room(now time.Time) int {
	by := c.channel.Carrier()
	return min(c.traffic.bucket.Room(now), c.hosts[by].Room(now, c.outlets[by]), queue.Chunk)
}

func (c *connection) flushData(out *channel.Outbox, now time.Time) {
	c.channel.Finish(out)
	if failed := c.flush(out, now, (*queue.Bucket).Charge); failed > 0 {
		c.traffic.drops.Add(drops.LinkSendFailed, failed)
	}
}

// charge is one of a bucket's two ways to be charged.
type charge func(b *queue.Bucket, now time.Time, bytes int)

func (c *connection) flush(out *channel.Outbox, now time.Time, charge charge) (failed int) {
	if out.Empty() {
		return 0
	}
	for by, datagrams := range &out.Datagrams {
		if len(datagrams) > 0 {
			failed += c.outlets[by].Send(datagrams)
			c.hosts[by].Charge(len(datagrams), out.Cost())
		}
	}
	t := c.traffic
	charge(&t.bucket, now, out.Cost())
	t.counts.wireBytes += uint64(out.Cost())
	if c.channel.Carrier() != channel.Detour { // the link that takes the envelopes is charged for those
		t.pacer.charge(charge, now, out.Cost())
	}
	out.Reset()
	return failed
}

func (c *connection) channelInfo() channel.Info {
	c.traffic.mu.Lock()
	defer c.traffic.mu.Unlock()
	return c.channel.Info(time.Now())
}

func (c *connection) closeDatagrams() {
	c.traffic.mu.Lock()
	defer c.traffic.mu.Unlock()
	c.channel.Close()
	for _, outlet := range c.outlets {
		outlet.Close()
	}
	c.alarm.Stop()
}
