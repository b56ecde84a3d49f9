package link

import (
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
	"github.com/ibfgw/ibfgw/gateway/internal/link/queue"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
)

// datagrams gives a channel its socket and its clock. The lock of the neighbour's traffic guards it,
// and is held while sending, so that datagrams leave in the order of their counters.
type datagrams struct {
	channel *channel.Channel
	outlet  underlay.Outlet
	host    queue.HostLimit
	works   bool // as the session has been told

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
// It tells the session if UDP has begun or ceased to work.
func (c *connection) settle(out *channel.Outbox, now time.Time) {
	if c.channel.WantsResend() {
		c.resend(out, min(c.room(now), c.traffic.pacer.room(now)), now)
		c.flushData(out, now)
	}
	if due := c.channel.Advance(out, now); !due.IsZero() && (c.alarmSet.IsZero() || due.Before(c.alarmSet)) {
		c.alarmSet = due
		c.alarm.Reset(due.Sub(now))
	}
	c.flush(out, now) // a probe that is too big for our own interface fails here. That is an answer, not a drop
	if works := c.channel.Liveness() == channel.Works; works != c.works {
		c.works = works
		c.SetUDP(works)
	}
	c.traffic.askForTurns()
}

func (c *connection) resend(out *channel.Outbox, room int, now time.Time) {
	for out.Cost() < room && c.channel.WantsResend() {
		c.channel.Resend(out, now)
	}
}

// room returns how many bytes the link's rate and the host allow in the next flush.
func (c *connection) room(now time.Time) int {
	return min(c.traffic.bucket.Room(now), c.host.Room(now, c.outlet), queue.Chunk)
}

func (c *connection) flushData(out *channel.Outbox, now time.Time) {
	if failed := c.flush(out, now); failed > 0 {
		c.traffic.drops.Add(drops.LinkSendFailed, failed)
	}
}

func (c *connection) flush(out *channel.Outbox, now time.Time) (failed int) {
	if t := c.traffic; len(out.Datagrams) > 0 {
		failed = c.outlet.Send(out.Datagrams)
		c.host.Charge(len(out.Datagrams), out.Cost())
		t.bucket.Charge(now, out.Cost())
		t.pacer.charge(now, out.Cost())
		t.counts.wireBytes += uint64(out.Cost())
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
	c.outlet.Close()
	c.alarm.Stop()
}
