package merge

import (
	"math"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// What has been held leaves at this pace, plus twice that of its stream. All at once, it would overflow an application's socket.
const (
	releaseBurst    = 32
	releaseInterval = time.Millisecond
)

// stream is one series of numbers. Its own numbers are 64 bits wide, and so do not wrap.
type stream struct {
	*outlet
	next   int64
	layout uint8 // of the packet before next
	ways   ways
	held   backlog
	holes  holes
	listed bool // as holding

	heardAt, passedAt moment
	fedAt             moment // when a copy last came just as it was due
	allowance         int
	nextBurst         moment
}

// newStream begins where we come in, or at 0 if the trees have had us on them from the start.
func newStream(o *outlet, first ibfproto.Number, now moment) *stream {
	const nearStart = 1024
	s := &stream{outlet: o, layout: first.Layout, ways: newWays(), heardAt: now, passedAt: now, fedAt: now - patience}
	if first.Layout != 0 || first.Count >= nearStart {
		s.next = int64(first.Count)
		s.holes.add(math.MinInt32, s.next)
	}
	return s
}

func (s *stream) take(c *Copy, now moment) {
	number := s.next + int64(int32(c.Count-uint32(s.next)))
	returning := s.wasLeftOut(c.Layout) && now-s.heardAt > patience
	s.ways.hear(c, number, now)
	s.heardAt = now
	switch {
	case number < s.next:
		s.takeOld(c, number, now)
	case s.held.has(number):
		s.drops.Count(drops.ProtectDuplicate)
	case number == s.next:
		s.passNext(c.Packet, c.Layout)
		s.passedAt, s.fedAt = now, now
	case returning || !s.hold(c, number, now):
		s.flushBefore(number)
		s.skipTo(number, c.Layout)
		s.passNext(c.Packet, c.Layout)
		s.passedAt = now
	}
}

// wasLeftOut reports whether there were trees on which nothing came to us, as when our site leaves and joins again.
func (s *stream) wasLeftOut(layout uint8) bool {
	const layouts = 128
	return (layout-s.layout)%layouts > 1
}

func (s *stream) takeOld(c *Copy, number int64, now moment) {
	switch hole := s.holes.find(number); {
	case hole == nil:
		s.drops.Count(drops.ProtectDuplicate)
	case s.holes.admit(hole, number, now):
		s.pass(c.Packet)
		s.passedAt = now
	default:
		s.drops.Count(drops.ProtectUntimely)
	}
}

// hold reports false if there is no room, and the copy must go at once.
func (s *stream) hold(c *Copy, number int64, now moment) bool {
	if s.held.len() > 0 && s.held.first().number == s.next {
		s.allowance += 2
		s.release(now)
	}
	switch {
	case s.held.len() < maxHeldOfStream && s.held.bytes+len(c.Packet) <= maxHeldBytes-s.heldBytes:
		s.heldBytes += s.held.insert(number, c, now)
	case s.isFed(now):
		s.drops.Count(drops.ProtectUntimely)
	default:
		return false
	}
	return true
}

// isFed reports whether a tree is bringing the packets as they are due. It will bring those that
// are far ahead too, unless their numbers are false, so it is better to drop them than to skip to them.
func (s *stream) isFed(now moment) bool {
	return now-s.fedAt < patience && now < s.ways.hopeFor(s.next)
}

// advance passes on what need wait no longer, and returns when to call it again.
func (s *stream) advance(now moment) (due moment) {
	for s.release(now); s.held.len() > 0; s.release(now) {
		first := s.held.first()
		switch due = min(s.ways.hopeFor(s.next), first.arrived+maxHold); {
		case first.number == s.next:
			return s.nextBurst
		case now < due:
			return due
		case s.isFed(now):
			s.drops.Count(drops.ProtectUntimely)
			s.heldBytes -= s.held.pop()
		default:
			s.skipTo(first.number, first.layout)
		}
	}
	return never
}

// release passes on the held packets whose turn it is, as far as the pace allows.
func (s *stream) release(now moment) {
	for s.held.len() > 0 && s.held.first().number == s.next {
		if now >= s.nextBurst {
			s.allowance, s.nextBurst = releaseBurst, now+releaseInterval
		}
		if s.allowance == 0 {
			return
		}
		s.passFirst()
		s.allowance, s.passedAt = s.allowance-1, now
	}
}

func (s *stream) flushBefore(number int64) {
	for s.held.len() > 0 && s.held.first().number < number {
		s.skipTo(s.held.first().number, s.held.first().layout)
		s.passFirst()
	}
}

func (s *stream) skipTo(number int64, layout uint8) {
	if number == s.next {
		return
	}
	if !s.wasLeftOut(layout) {
		s.drops.Add(drops.ProtectLost, int(number-s.next))
	}
	s.holes.add(s.next, number)
	s.next = number
}

func (s *stream) passFirst() {
	s.passNext(s.held.first().packet.AsSlice(), s.held.first().layout)
	s.heldBytes -= s.held.pop()
}

func (s *stream) passNext(packet []byte, layout uint8) {
	s.pass(packet)
	s.next, s.layout = s.next+1, layout
}
