// Package channel is the sealed datagrams of one session: their keys, replay protection, pieces,
// liveness, the path's MTU, repair, and which carrier they ride on.
//
// A Channel has no socket, goroutine, lock or clock. Its owner hands it the time and the datagrams
// that arrive, one call at a time, and sends what it leaves in an Outbox.
package channel

import (
	"math"
	"net/netip"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/link/parcel"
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

	// These say that the peer has the capabilities of repair, carriers and packs. Without them, nothing new is sent.
	Repairs, Steers, Packs bool

	Store  *parcel.Store
	Counts *Counts
	Drops  *drops.Counters
}

// Counts outlast a channel, so that they can be a link's.
type Counts struct{ Resent uint64 }

// Channel is one end of a session's datagrams.
type Channel struct {
	config Config
	began  time.Time
	tick   time.Duration
	remote netip.AddrPort // not valid until we may send

	sealer    sealer
	opener    opener
	joiner    joiner
	mtu       mtuSearch
	liveness  liveness
	roundTrip roundTrip
	steering  steering

	deadline   time.Duration // of repair; zero while it is off
	spacing    time.Duration // see timing
	repairer   repairer
	gaps       byDSCP[gaps]
	lanes      lanes
	governor   governor
	forgoUntil moment

	inward, outward gauge
	intake          intake
	queue           queueWatch
	trouble         Trouble

	probeWanted  bool           // at the next Advance
	answerWanted bool           // to that probe
	answerBy     [Carriers]bool // where the peer has asked for it
	trialSizes   []int          // of the padded probes that go before it
	lastProbe    moment         // that we sent
	busy         bool           // data has passed since that probe
}

// tallyInterval is the most time between probes while data passes, however long the timeouts.
const tallyInterval = 125 * time.Millisecond

// New returns a channel that sends nothing until Begin, or until a datagram arrives.
func New(config Config, now time.Time) *Channel {
	// Probe often enough for the less patient end.
	tick := min(config.Timeout, max(config.PeersTimeout, MinTimeout)) / probesPerTimeout
	return &Channel{
		config: config, began: now, tick: tick,
		sealer: newSealer(config.SendingSecret, config.PeersID, now), opener: newOpener(config.ReceivingSecret),
		mtu: newMTUSearch(config.Remote.Addr()), liveness: newLiveness(int(config.Timeout / tick)),
		repairer: repairer{account: config.Store.Account()}, lanes: newLanes(config.Store, config.Drops),
	}
}

// Begin says that the peer is ready for datagrams. We send first if we dialled:
// the peer learns our address from them, since NAT may lie between.
func (c *Channel) Begin(now time.Time) {
	if c.steering.streamFrom == 0 {
		c.steering.streamFrom = c.clock(now) + streamAfter
	}
	if c.config.Dialled && !c.remote.IsValid() {
		c.remote, c.probeWanted = c.config.Remote, true
	}
}

// SetDeadline says how long repair may take. Zero turns it off.
func (c *Channel) SetDeadline(deadline time.Duration) {
	if c.config.Repairs {
		c.deadline = deadline
	}
}

// SetRate keeps repeated reports and markers to about a tenth of a rate each. Zero is no limit.
func (c *Channel) SetRate(bitsPerSecond uint64) {
	const bits = 10 * 8 * 100
	if c.spacing = 0; bitsPerSecond > 0 {
		c.spacing = bits * time.Second / time.Duration(bitsPerSecond)
	}
}

// SetTrouble says what our probes should tell the peer about our direction.
func (c *Channel) SetTrouble(trouble Trouble) { c.trouble = trouble }

// Forgo makes us neither ask nor wait for what is lost until then.
func (c *Channel) Forgo(until time.Time) { c.forgoUntil = c.clock(until) }

// Close frees the history. What is held still leaves by Release.
func (c *Channel) Close() {
	c.deadline = 0
	c.Abandon()
}

// Abandon gives up resending what has been sent so far.
func (c *Channel) Abandon() { c.repairer.forget(math.MaxInt64) }

// TickInterval is how often Tick must be called.
func (c *Channel) TickInterval() time.Duration { return c.tick }

// Tick counts the peer's silence, and asks for the next probe. overloaded says that our own
// socket has overflowed since the last.
func (c *Channel) Tick(now time.Time, overloaded bool) {
	c.sealer.update(now, c.config.KeyUpdate)
	// If both ends followed an address that is gone, only the dialler knows a way back.
	if c.liveness.tick(overloaded); c.Liveness() == Silent && c.config.Dialled && c.remote.IsValid() {
		c.remote = c.config.Remote
	}
	if c.probeWanted = true; c.Liveness() == Works {
		c.trialSizes = c.mtu.sizesToProbe(now)
	}
	if c.steer([Carriers]bool{}, c.clock(now)); c.Reach() == Nowhere {
		c.inward, c.outward, c.governor = gauge{}, gauge{}, governor{} // the link's outage is not its loss
	}
	if c.liveness.fading(c.steering.inUse) { // so that an idle link finds another carrier in time too
		c.Doubt(now)
	}
	// Only answers prove a carrier.
	c.answerWanted = c.answerWanted || c.config.Steers && c.steering.inUse != Stream && (c.steering.missed || c.Liveness() != Works)
	c.queue.rebase(c.clock(now))
	c.lanes.arrivals.Trim()
	c.repairer.forget(c.clock(now) - c.timing().memory())
}

// Advance sends what the channel has to say for itself, and returns when it may next have
// something: the zero time if not before the next Tick. Call it after each other call.
func (c *Channel) Advance(out *Outbox, now time.Time) time.Time {
	c.Finish(out)
	clock := c.clock(now)
	if reached(c.callDue(), clock) {
		c.steering.call(clock, max(c.roundTrip.ceiling()/8, c.spacing))
		c.Ping()
	}
	if c.probeWanted || reached(c.probeDue(), clock) {
		c.sendProbes(out, now)
	}
	c.advanceRepair(out, clock)
	return c.timeOf(earliest(c.repairDue(), earliest(c.probeDue(), c.callDue())))
}

func (c *Channel) callDue() moment { return c.steering.callDue(c.timing(), c.roundTrip.ceiling()) }

// probeDue returns when a probe must go before the next tick: with a tally, or as the first on the stream.
func (c *Channel) probeDue() (due moment) {
	if c.busy && c.config.Repairs && c.tick > tallyInterval {
		due = c.lastProbe + tallyInterval
	}
	if s := &c.steering; s.streamAllowed && c.lastProbe < s.streamFrom {
		due = earliest(due, s.streamFrom)
	}
	return due
}

// Liveness says which ways UDP gets through.
func (c *Channel) Liveness() Liveness { return c.liveness.state(UDP) }

// Info is what a channel knows about its path.
type Info struct {
	Liveness       Liveness
	Remote         netip.AddrPort // where we send
	RoundTrip      time.Duration  // smoothed
	LeastRoundTrip time.Duration  // of the last few
	Carrier        Carrier
	// Faltering says that the peer has not answered for a while, although it may not have timed out.
	Faltering bool
	// Unanswered says so of our calls alone, which chance does not explain.
	Unanswered bool
	// Blocked says that the stream stands in for UDP.
	Blocked    bool
	LastProbe  time.Time
	PathMTU    int
	KeyUpdates uint32

	// The rest is known only with a peer that repairs.
	Deadline        time.Duration
	Inward, Outward Sample  // of the last GaugeSpan
	Stopped         bool    // we resend nothing, since that did not cure the loss
	Full, Undecided bool    // about the line, in our direction
	FullRate        float64 // what it passes, in bits a second
	PeersTrouble    Trouble
}

// Info returns the present figures.
func (c *Channel) Info(now time.Time) Info {
	info := Info{
		Liveness: c.Liveness(), Remote: c.remote, RoundTrip: c.roundTrip.smoothed, LeastRoundTrip: c.roundTrip.floor(),
		Carrier: c.steering.inUse, Blocked: c.steering.blocked(c.clock(now)),
		Unanswered: c.unanswered(now), Faltering: c.unanswered(now) || now.Sub(c.liveness.probeCame) > 5*c.tick, LastProbe: c.liveness.probeCame,
		PathMTU: c.mtu.pathMTU(), KeyUpdates: c.sealer.key.number,
		Deadline: c.deadline, Inward: c.inward.recent(), Outward: c.outward.recent(), PeersTrouble: c.outward.latest.trouble,
		Stopped: c.governor.stopped, Full: c.governor.full, Undecided: c.governor.undecided(c.clock(now)), FullRate: c.governor.rate,
	}
	if !info.Remote.IsValid() {
		info.Remote = c.config.Remote
	}
	return info
}

func (c *Channel) unanswered(now time.Time) bool {
	s, patience := &c.steering, 500*time.Millisecond+c.roundTrip.smoothed
	return s.inUse == Detour && c.clock(now)-s.changed > patience || s.calls > 0 && c.clock(now)-s.firstCall > patience
}

// clock is the time in our probes. It is never zero, which would read as "no echo".
func (c *Channel) clock(now time.Time) moment { return max(now.Sub(c.began), 0) + 1 }

func (c *Channel) timeOf(m moment) time.Time {
	if m == 0 {
		return time.Time{}
	}
	return c.began.Add(m - 1)
}

func (c *Channel) timing() timing { return timing{c.deadline, c.roundTrip.smoothed, c.spacing} }
