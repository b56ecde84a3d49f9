// Package channel is the sealed datagrams of one session: their keys, replay protection, pieces,
// liveness and the path's MTU.
//
// A Channel has no socket, goroutine, lock or clock. Its owner hands it the time and the datagrams
// that arrive, one call at a time, and sends what it leaves in an Outbox.
package channel

import (
	"net/netip"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
)

// Config is what the session's handshake has settled.
type Config struct {
	SendingSecret, ReceivingSecret []byte
	// PeersID is the session ID that our datagrams must carry.
	PeersID uint32
	// The two ends of the session's stream. A host with several addresses must send from the one
	// that the peer knows.
	Local   netip.Addr
	Remote  netip.AddrPort
	Dialled bool

	// Timeout is how long the peer may be silent, and PeersTimeout how long we may be.
	Timeout, PeersTimeout time.Duration
	// KeyUpdate is how long a key seals datagrams.
	KeyUpdate time.Duration

	Drops *drops.Counters
}

// Channel is one end of a session's datagrams.
type Channel struct {
	config Config
	began  time.Time
	tick   time.Duration
	remote netip.AddrPort // not valid until we may send

	sealer   sealer
	opener   opener
	joiner   joiner
	mtu      mtuSearch
	liveness liveness

	probeWanted bool  // at the next Advance
	trialSizes  []int // of the padded probes that go before it
}

// New returns a channel that sends nothing until Begin, or until a datagram arrives.
func New(config Config, now time.Time) *Channel {
	// Probe often enough for the less patient end.
	tick := min(config.Timeout, max(config.PeersTimeout, MinTimeout)) / probesPerTimeout
	return &Channel{
		config: config, began: now, tick: tick,
		sealer: newSealer(config.SendingSecret, config.PeersID, now), opener: newOpener(config.ReceivingSecret),
		mtu: newMTUSearch(config.Remote.Addr()), liveness: newLiveness(int(config.Timeout / tick)),
	}
}

// Begin says that the peer is ready for datagrams. We send first if we dialled:
// the peer learns our address from them, since NAT may lie between.
func (c *Channel) Begin() {
	if c.config.Dialled && !c.remote.IsValid() {
		c.remote, c.probeWanted = c.config.Remote, true
	}
}

// TickInterval is how often Tick must be called.
func (c *Channel) TickInterval() time.Duration { return c.tick }

// Tick counts the peer's silence, and asks for the next probe. overloaded says that our own
// socket has overflowed since the last.
func (c *Channel) Tick(now time.Time, overloaded bool) {
	c.sealer.update(now, c.config.KeyUpdate)
	// If both ends followed a detour that is gone, only the dialler knows a way back.
	if c.liveness.tick(overloaded); c.Liveness() == Silent && c.config.Dialled && c.remote.IsValid() {
		c.remote = c.config.Remote
	}
	if c.probeWanted = true; c.Liveness() == Works {
		c.trialSizes = c.mtu.sizesToProbe(now)
	}
}

// Advance sends what the channel has to say for itself. Call it after Begin, Tick and Open.
func (c *Channel) Advance(out *Outbox, now time.Time) {
	if c.probeWanted {
		c.sendProbes(out, now)
	}
}

// Liveness says which ways datagrams get through.
func (c *Channel) Liveness() Liveness { return c.liveness.state() }

// Info is what a channel knows about its path.
type Info struct {
	Liveness   Liveness
	Remote     netip.AddrPort // where we send
	RoundTrip  time.Duration  // smoothed
	LastProbe  time.Time
	PathMTU    int
	KeyUpdates uint32
}

// Info returns the present figures.
func (c *Channel) Info() Info {
	info := Info{Liveness: c.Liveness(), Remote: c.remote, RoundTrip: c.liveness.roundTrip, LastProbe: c.liveness.probeCame, PathMTU: c.mtu.pathMTU(), KeyUpdates: c.sealer.key.number}
	if !info.Remote.IsValid() {
		info.Remote = c.config.Remote
	}
	return info
}

// clock is the time in our probes. It is never zero, which would read as "no echo".
func (c *Channel) clock(now time.Time) time.Duration { return now.Sub(c.began) + 1 }
