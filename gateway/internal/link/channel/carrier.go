package channel

import "time"

// Carrier is what a channel's datagrams ride on. Keys, counters and history are the same on all.
type Carrier int

// The carriers.
const (
	UDP    Carrier = iota
	Detour         // through other gateways, while UDP has gone silent
	Stream         // the session's own TCP connection, while UDP does not work
	// Carriers is their number.
	Carriers
)

func (c Carrier) String() string { return [...]string{"udp", "detour", "tcp"}[c] }

const (
	// callInterval is between the first calls to a peer that has not confirmed our data.
	callInterval = 5 * time.Millisecond
	// The peer misses us once UDP has been quiet for this long, and this many probes have come by other carriers
	// alone. Each of those went twice by UDP, so chance hardly explains that, even with a pause of either end.
	missAfter, missAside = 8 * callInterval, 2
	// freshFor is how lately a peer must have heard us to confirm that UDP works.
	freshFor = 4 * callInterval

	// streamAfter is how long a new channel tries UDP alone.
	streamAfter = 1500 * time.Millisecond
	// returnAfter is how long UDP must work again, after it has timed out, before we leave the stream for it.
	returnAfter = 2 * time.Second
)

// steering chooses the carrier for our direction.
//
// When data goes unconfirmed we call the peer with urgent probes: by UDP, and a round trip later by the
// other carriers too. Only the peer's own word, that it gets those and misses UDP, moves the data.
// A peer that is overloaded or frozen never says so, and nor does one behind a path that merely loses much.
type steering struct {
	inUse         Carrier
	changed       moment
	streamAllowed bool
	streamFrom    moment // when to try the stream, if UDP does not work by then
	udpFrom       moment // when to trust it again

	awaiting            moment // our first data since the peer last confirmed any
	firstCall, nextCall moment
	calls               int
	missed              bool // the peer misses us

	lastUDP   moment
	aside     int    // the probes that have come by other carriers since
	lastAside moment // when the last of those was sent, by the peer's clock
	missing   bool   // we miss the peer
}

func (s *steering) sentData(now moment) {
	if s.awaiting == 0 && s.inUse == UDP {
		s.awaiting = now
	}
}

func (s *steering) confirm() { s.awaiting, s.firstCall, s.nextCall, s.calls = 0, 0, 0, 0 }

// callDue returns when to call next.
func (s *steering) callDue(t timing, roundTrip time.Duration) moment {
	if s.awaiting == 0 || s.calls > 0 {
		return s.nextCall
	}
	return s.awaiting + t.ackDelay() + roundTrip + callInterval
}

// call notes a call. They slow down once they have had time to be answered on every carrier.
func (s *steering) call(now moment, spacing time.Duration) {
	if s.calls++; s.calls == 1 {
		s.firstCall = now
	}
	s.nextCall = now + max(callInterval, spacing, (now-s.firstCall)/4)
}

// callsAside reports whether our calls have gone unanswered for long enough to try other carriers.
func (s *steering) callsAside(now moment, roundTrip time.Duration) bool {
	return s.calls > 3 && now-s.firstCall >= roundTrip+3*callInterval
}

// heardUDP reports whether the peer must be told that we no longer miss it.
func (s *steering) heardUDP(now moment) (news bool) {
	news, s.lastUDP, s.aside, s.missing = s.missing, now, 0, false
	return news
}

// heardProbe reports whether the peer must be told that we miss it.
func (s *steering) heardProbe(p probe, by Carrier, newest bool, now moment, roundTrip time.Duration) (news bool) {
	if by != UDP && p.sent != s.lastAside {
		s.aside, s.lastAside = s.aside+1, p.sent
	}
	if by != UDP && !s.missing && s.aside >= missAside && now-s.lastUDP >= missAfter && (p.urgent || s.callsAside(now, roundTrip)) {
		s.missing, news = true, true
	}
	if newest {
		if s.missed = p.missing; p.fresh {
			s.confirm()
		}
	}
	return news
}

func (s *steering) report(out *probe, now moment) {
	out.missing, out.fresh = s.missing, s.lastUDP != 0 && now-s.lastUDP <= freshFor
}

// probeBy returns the carriers that our probes must try.
func (s *steering) probeBy(l *liveness, now moment, roundTrip time.Duration) (by [Carriers]bool) {
	doubt := s.missed || s.missing || s.callsAside(now, roundTrip)
	blocked := l.state(UDP) != Works && reached(s.streamFrom, now)
	return [...]bool{UDP: true, Detour: doubt && s.inUse != Stream, Stream: s.streamAllowed && (doubt || blocked || s.inUse == Stream)}
}

// steer reports whether the carrier has changed.
func (s *steering) steer(l *liveness, now moment) bool {
	if !l.hearsAny() {
		s.missed, s.missing = false, false
		s.confirm()
	}
	udp, stream := l.state(UDP) == Works && !s.missed, s.streamAllowed && l.state(Stream) == Works
	if l.state(UDP) != Works {
		s.udpFrom = now + returnAfter
	}
	detour, next := s.missed && l.by[Detour].peerHears, UDP
	switch {
	case detour && s.inUse != Stream && l.state(UDP) == Works:
		next = Detour // the stream shares UDP's path, and may likewise be silent and not yet timed out
	case stream && (!udp || s.inUse == Stream && now < s.udpFrom):
		next = Stream
	case detour:
		next = Detour
	}
	if next == s.inUse {
		return false
	}
	s.inUse, s.changed = next, now
	s.confirm()
	return true
}

// Reach is how a channel gets through, both ways.
type Reach int

// The reaches.
const (
	Nowhere  Reach = iota
	Detoured       // only with the help of other gateways
	Direct         // by UDP or by the stream
)

// Reach returns the present one.
func (c *Channel) Reach() Reach {
	switch l := &c.liveness; {
	case l.state(UDP) == Works || c.steering.inUse == Stream:
		return Direct
	case l.hears(Detour) && (l.by[Detour].peerHears || l.by[UDP].peerHears):
		return Detoured
	}
	return Nowhere
}

// Carrier returns what our data rides on.
func (c *Channel) Carrier() Carrier { return c.steering.inUse }

// AllowStream says whether both ends would have the stream as a carrier.
func (c *Channel) AllowStream(allowed bool) { c.steering.streamAllowed = allowed && c.config.Steers }

// Doubt has the peer confirm that it gets our datagrams, as if we had sent data.
func (c *Channel) Doubt(now time.Time) {
	if c.config.Steers {
		c.steering.sentData(c.clock(now))
	}
}

// Ping asks the peer for a probe.
func (c *Channel) Ping() { c.probeWanted, c.answerWanted = true, true }

// steer applies a change of carrier. What was under way on UDP is sent again without being asked for.
func (c *Channel) steer(now moment) {
	before := c.steering.inUse
	if !c.config.Steers || !c.steering.steer(&c.liveness, now) {
		return
	}
	if before == UDP {
		c.repairer.recall()
	}
	c.forgetPath()
}

// forgetPath keeps an outage, or a change of carrier, from counting as the path's loss.
func (c *Channel) forgetPath() { c.inward, c.outward, c.governor = gauge{}, gauge{}, governor{} }

func (c *Channel) measures(now moment) bool {
	const settling = time.Second
	return c.Reach() == Direct && c.steering.inUse != Detour && (c.steering.changed == 0 || now-c.steering.changed > settling)
}

// recovering reports whether resends make up for a carrier that has failed. They then need no budget, and
// may be late: the peer has had nothing to hold behind them.
func (c *Channel) recovering(now moment) bool {
	return c.steering.inUse != UDP && now-c.steering.changed < c.timing().memory()
}
