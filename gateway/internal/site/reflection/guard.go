// Package reflection breaks the loop that someone else's reflector makes by joining two of our sites behind our back.
//
// A reflector sends what it hears as its own packet, so only the payload gives it away. But honest hosts send
// equal payloads too. What tells the two apart is cause: a reflector repeats because we forward. So a suspect is
// put on trial, in which its packets are delayed and none is lost. Only one that is convicted loses any.
//
// Each gateway judges the senders of its own site. The package reads no clock.
package reflection

import (
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

const (
	// memory is how long a payload is remembered after it was last seen. It outlasts a round of a trial.
	memory = 5 * time.Second
	// In a loop, the reflector sends a payload once for each copy that we pass, and so outdoes all our other senders together.
	excess = 3
	// Outdoing them by less is enough if it does so with this many payloads, which all go round at once.
	manyPayloads = 8
	// Two reflectors keep up with each other, and multiply.
	floodCopies = 256
	// window is how far back a tally goes.
	window = 4 * time.Second
	// Sentence is how long a reflector may repeat nothing. After that it is tried again.
	Sentence = time.Minute

	// The tables are fixed, and a collision merely forgets.
	slots       = 1 << 14
	ways        = 4 // with one, two payloads in a loop could make us forget each other for ever
	maxSuspects = 256
	maxTrials   = 16
	maxHeld     = 8 << 20 // bytes, in all trials together
)

// Copy is one sighting of a payload. Payload and Sender are hashes.
type Copy struct {
	Payload, Sender uint64
	// Local is set if the sender is at our site.
	Local bool
	Held
}

// Held is a packet, and the port that it came from.
type Held struct {
	Port   int
	Packet *stack.PacketBuffer
}

// Verdict says what becomes of a copy.
type Verdict int

// The verdicts.
const (
	Pass Verdict = iota
	Hold         // the guard has taken a reference, and Advance will give it back
	Drop
)

// Guard is safe for concurrent use.
type Guard struct {
	mu       sync.Mutex
	payloads [slots / ways][ways]sighting
	repeats  [slots]repeat
	suspects *simplelru.LRU[uint64, *suspect]
	trials   map[uint64]*trial
	session  session
	held     int
}

type sighting struct {
	payload, firstSender uint64
	at                   time.Duration
	contested            bool  // another has sent it too
	local                tally // the copies from our site
}

// repeat counts one sender's copies of one contested payload.
type repeat struct {
	key   uint64
	ahead bool // of the other senders
	tally
}

type suspect struct {
	copies    tally   // of contested payloads, since its last trial
	aheadWith tally   // payloads
	allowed   float64 // the rate of those that a trial has found innocent
	acquitted time.Duration
	retrials  int
	freeAt    time.Duration
}

// New returns a guard that has seen nothing.
func New() *Guard {
	suspects, _ := simplelru.NewLRU[uint64, *suspect](maxSuspects, nil) // only a size below 1 fails
	return &Guard{suspects: suspects, trials: map[uint64]*trial{}}
}

// Judge notes a copy. After a Hold, call Advance every few milliseconds until it reports that no trial is left.
func (g *Guard) Judge(c Copy, now time.Duration) Verdict {
	g.mu.Lock()
	defer g.mu.Unlock()
	seen := g.slotFor(c.Payload, now)
	if seen.payload != c.Payload || now-seen.at > memory {
		*seen = sighting{payload: c.Payload, firstSender: c.Sender}
	}
	// The reflector's copy may have overtaken the original, so being first proves nothing.
	if seen.at, seen.contested = now, seen.contested || c.Sender != seen.firstSender; !c.Local {
		return Pass
	}
	if seen.local.add(now); !seen.contested {
		return Pass // a host may repeat itself as often as it likes
	}
	t := g.trials[c.Sender]
	if t == nil {
		s := g.suspect(c.Sender)
		if now < s.freeAt {
			return Drop
		}
		if t = g.accuse(s, c, seen, now); t == nil {
			return Pass
		}
	}
	return g.hear(t, c, now)
}

// slotFor returns the payload's slot, or else the one that is least missed.
func (g *Guard) slotFor(payload uint64, now time.Duration) *sighting {
	set := &g.payloads[payload%(slots/ways)]
	spare := &set[0]
	for i := range set {
		if set[i].payload == payload {
			return &set[i]
		}
		if set[i].worth(now) < spare.worth(now) {
			spare = &set[i]
		}
	}
	return spare
}

// worth is greater for the more recent, and keeps a busy stream from pushing out what may be in a loop.
func (s *sighting) worth(now time.Duration) time.Duration {
	if s.contested && now-s.at <= memory {
		return s.at + memory
	}
	return s.at
}

func (g *Guard) suspect(sender uint64) *suspect {
	s, known := g.suspects.Get(sender)
	if !known {
		s = new(suspect)
		g.suspects.Add(sender, s)
	}
	return s
}

// accuse opens a trial if the sender's copies of this payload look like a loop's.
func (g *Guard) accuse(s *suspect, c Copy, seen *sighting, now time.Duration) *trial {
	key := c.Payload ^ c.Sender
	own := &g.repeats[key%slots]
	if own.key != key {
		*own = repeat{key: key}
	}
	own.add(now)
	s.copies.add(now)
	others := max(seen.local.reachingBack(own.since, now)-own.count, 0)
	loopLike := own.count > 2*others+excess || own.count > floodCopies
	if !own.ahead && own.count >= max(others, 1)+1 {
		own.ahead = true
		s.aheadWith.add(now)
		loopLike = loopLike || s.aheadWith.count >= manyPayloads
	}
	allowed := s.allowed * max(now-s.copies.since, window).Seconds() // so that one burst is no high rate
	if !loopLike || s.copies.count <= max(excess, allowed) || len(g.trials) >= maxTrials {
		return nil
	}
	// A trial that is called for again at once was too short for this loop, or for this sender's bursts.
	if s.retrials++; s.acquitted == 0 || now-s.acquitted > memory {
		s.retrials = 0
	}
	t := newTrial(own.tally, s.retrials, now)
	if g.trials[c.Sender] = t; len(g.trials) == 1 {
		g.session = session{ends: now + t.unit, length: t.unit} // what is on its way round comes in
	}
	return t
}

func (g *Guard) hear(t *trial, c Copy, now time.Duration) Verdict {
	full := g.held+costOf(c.Held) > maxHeld
	if full {
		t.overflow(len(t.held)*costOf(c.Held) >= maxHeld/maxTrials)
	}
	if t.count(g.session, now); t.outcome == guilty {
		g.suspect(c.Sender).freeAt = now + Sentence
		return Drop
	}
	if full {
		return Pass
	}
	g.held += costOf(c.Held)
	t.held = append(t.held, Held{c.Port, c.Packet.IncRef()})
	return Hold
}

func costOf(h Held) int {
	const bookkeeping = 512
	return h.Packet.Size() + bookkeeping
}

// Advance returns the held packets that must now go on unjudged, and those that must be dropped. The caller takes over their references.
func (g *Guard) Advance(now time.Duration) (released, dropped []Held, trialsLeft bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	stepEnds, unit := now >= g.session.ends, shortestUnit
	for sender, t := range g.trials {
		var freed []Held
		if stepEnds && t.outcome == pending {
			freed = t.endStep(g.session, now)
		}
		if t.outcome == pending {
			unit = max(unit, t.unit)
		} else {
			freed = t.held
			s := g.suspect(sender)
			s.copies, s.allowed, s.acquitted = tally{}, 2*t.innocentRate, now
			delete(g.trials, sender)
		}
		for _, h := range freed {
			g.held -= costOf(h)
		}
		if t.outcome == guilty {
			dropped = append(dropped, freed...)
		} else {
			released = append(released, freed...)
		}
	}
	if stepEnds {
		g.session.next(unit, now)
	}
	return released, dropped, len(g.trials) > 0
}

// tally counts the events of the last few seconds.
type tally struct {
	count float64
	since time.Duration
}

func (t *tally) add(now time.Duration) {
	switch span := now - t.since; {
	case t.count == 0 || span > 2*window:
		*t = tally{since: now}
	case span > window:
		t.count, t.since = t.count*float64(window/2)/float64(span), now-window/2
	}
	t.count++
}

// reachingBack makes the count comparable with that of a tally that has not yet forgotten as much.
func (t *tally) reachingBack(since, now time.Duration) float64 {
	return max(t.count, t.rate(now)*(now-since).Seconds())
}

func (t *tally) rate(now time.Duration) float64 {
	return t.count / max(now-t.since, time.Millisecond).Seconds()
}
