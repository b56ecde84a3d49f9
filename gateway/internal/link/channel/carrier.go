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
	// freshFor is how lately a peer must have heard us to confirm that a carrier works.
	freshFor = 4 * callInterval

	// streamAfter is how long a new channel tries UDP alone.
	streamAfter = 1500 * time.Millisecond
	// returnAfter is how long UDP must work again, after it has timed out, before we leave the stream for it.
	returnAfter = 2 * time.Second
)

// steering chooses the carrier for our direction.
//
// When data goes unconfirmed we call the peer with urgent probes: by the carrier in use, and a round trip later
// by the others too. Only the peer's own word, that it has just got one of those and misses UDP, moves the data.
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
	missed              bool // the peer misses us on UDP
	udpHasWorked        bool

	last      [Carriers]moment // when something last came by each
	aside     int              // the probes that have come by other carriers since
	lastAside moment           // when the last of those was sent, by the peer's clock
	missing   bool             // we miss the peer
}

func (s *steering) sentData(now moment) {
	if s.awaiting == 0 && s.inUse != Detour {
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
	return s.calls > 2 && now-s.firstCall >= roundTrip+2*callInterval
}

// heard reports whether the peer must be told that we no longer miss it.
func (s *steering) heard(by Carrier, now moment) (news bool) {
	if s.last[by] = now; by == UDP {
		news, s.aside, s.missing = s.missing, 0, false
	}
	return news
}

// heardProbe reports whether the peer must be told that we miss it.
func (s *steering) heardProbe(p probe, by Carrier, newest bool, now moment, roundTrip time.Duration) (news bool) {
	if by != UDP && p.sent != s.lastAside {
		s.aside, s.lastAside = s.aside+1, p.sent
	}
	if by != UDP && !s.missing && s.aside >= missAside && now-s.last[UDP] >= missAfter && (p.urgent || s.callsAside(now, roundTrip)) {
		s.missing, news = true, true
	}
	if newest {
		if s.missed = p.missing; p.fresh[s.inUse] {
			s.confirm()
		}
	}
	return news
}

func (s *steering) report(out *probe, now moment) {
	out.missing = s.missing
	for by, last := range s.last {
		out.fresh[by] = last != 0 && now-last <= freshFor
	}
}

// probeBy returns the carriers that our probes must try.
func (s *steering) probeBy(l *liveness, now moment, roundTrip time.Duration) (by [Carriers]bool) {
	calling := s.callsAside(now, roundTrip)
	doubt := calling || s.inUse != Stream && (s.missed || s.missing)
	blocked := l.state(UDP) != Works && reached(s.streamFrom, now)
	return [...]bool{UDP: true, Detour: doubt, Stream: s.streamAllowed && (doubt || blocked || s.inUse != UDP)}
}

// steer reports whether the carrier has changed. A carrier other than UDP is taken only in answer to a
// probe that has just proved it, as fresh says: TCP, for one, delivers old probes after an outage.
func (s *steering) steer(l *liveness, fresh [Carriers]bool, now moment, roundTrip time.Duration) bool {
	if !l.hearsAny() {
		s.missed, s.missing = false, false
		s.confirm()
	}
	if l.state(UDP) == Works {
		s.udpHasWorked = true
	} else if s.blocked(now) {
		s.udpFrom = now + returnAfter
	}
	next := s.choose(l, fresh, now, roundTrip)
	if next == s.inUse {
		return false
	}
	s.inUse, s.changed = next, now
	s.confirm()
	return true
}

func (s *steering) choose(l *liveness, fresh [Carriers]bool, now moment, roundTrip time.Duration) Carrier {
	udp, stream := l.state(UDP) == Works && !s.missed, s.streamWorks(l)
	switch {
	case udp && (s.inUse != Stream || now >= s.udpFrom || !stream):
		return UDP
	case s.inUse == Stream && stream:
		if fresh[Detour] && s.callsAside(now, roundTrip) {
			return Detour
		}
		return Stream
	case stream && fresh[Stream] && (s.inUse != Detour || l.state(UDP) != Works):
		return Stream
	case !l.by[UDP].peerHears || s.missed:
		if fresh[Detour] || s.inUse == Detour && l.by[Detour].peerHears {
			return Detour
		}
	}
	return UDP
}

func (s *steering) streamWorks(l *liveness) bool { return s.streamAllowed && l.state(Stream) == Works }

// blocked reports whether the stream stands in for UDP for more than a moment.
func (s *steering) blocked(now moment) bool {
	return s.inUse == Stream && (!s.udpHasWorked || now-s.changed >= time.Second)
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
	case l.state(UDP) == Works || c.steering.inUse != UDP && c.steering.streamWorks(l):
		return Direct
	case l.hears(Detour) && (l.by[Detour].peerHears || l.by[UDP].peerHears || l.by[Stream].peerHears):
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

// steer applies a change of carrier. What was under way on one that failed is sent again without being asked for.
func (c *Channel) steer(fresh [Carriers]bool, now moment) {
	before := c.steering.inUse
	if c.config.Steers && c.steering.steer(&c.liveness, fresh, now, c.roundTrip.ceiling()) && (before == UDP || c.steering.inUse == Detour) {
		c.repairer.recall()
	}
}

// recovering reports whether resends make up for a carrier that has failed. They then need no budget, and
// may be late: the peer has had nothing to hold behind them.
func (c *Channel) recovering(now moment) bool {
	return c.steering.inUse != UDP && now-c.steering.changed < c.timing().memory()
}
