// Package merge makes one stream of the copies that come on a protected stream's two trees:
// each packet once, and in order. It has no goroutine, lock or clock, and is handed the time.
package merge

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/ibfproto"
)

const (
	// patience is how long a tree may be silent and still be waited for. It outlasts a link's repair.
	patience = 250 * time.Millisecond
	// maxHold bounds the wait for a tree that is alive but behind.
	maxHold = time.Second
	// memory outlasts the longest link_timeout, after which a frozen transit's old copies cannot come.
	memory = 2 * time.Minute

	maxStreams = 32768
	// One stream holds no more bytes than it leaves free.
	maxHeldBytes, maxHeldOfStream = 32 << 20, 16384
)

// moment is a time on the merger's own clock.
type moment = time.Duration

const never moment = math.MaxInt64

// Copy is a verified packet with a number.
type Copy struct {
	Origin              ibfproto.GatewayID
	Source, Destination netip.Addr
	ibfproto.Number
	From   ibfproto.GatewayID // the neighbour
	Packet []byte
}

type streamID struct {
	origin              ibfproto.GatewayID
	source, destination netip.Addr
	series              uint32
}

// Merger merges any number of streams, none of which waits for another.
type Merger struct {
	outlet
	began   time.Time
	streams *simplelru.LRU[streamID, *stream]
	holding []*stream
	due     moment
}

// outlet is what all streams share.
type outlet struct {
	pass      func(packet []byte)
	drops     *drops.Counters
	heldBytes int
}

// New returns a merger that lends each packet to pass when its turn has come.
func New(pass func(packet []byte), counters *drops.Counters, now time.Time) *Merger {
	m := &Merger{outlet: outlet{pass: pass, drops: counters}, began: now, due: never}
	m.streams, _ = simplelru.NewLRU(maxStreams, func(_ streamID, s *stream) { s.flushBefore(math.MaxInt64) }) // only a size below 1 fails
	return m
}

// Take borrows a copy, and passes on all that need wait no longer in its stream.
func (m *Merger) Take(c *Copy, at time.Time) {
	now := at.Sub(m.began)
	s := m.streamOf(c, now)
	s.take(c, now)
	if due := s.advance(now); due != never {
		if m.due = min(m.due, due); !s.listed {
			m.holding, s.listed = append(m.holding, s), true
		}
	}
}

func (m *Merger) streamOf(c *Copy, now moment) *stream {
	id := streamID{c.Origin, c.Source, c.Destination, c.Series}
	if s, known := m.streams.Get(id); known && now-s.passedAt < memory {
		return s
	}
	m.streams.Remove(id)
	if _, idlest, exists := m.streams.GetOldest(); exists && now-idlest.passedAt >= memory {
		m.streams.RemoveOldest()
	}
	s := newStream(&m.outlet, c.Number, now)
	m.streams.Add(id, s)
	return s
}

// Due says when to call Advance, if anything is held.
func (m *Merger) Due() (at time.Time, holds bool) {
	if m.due == never {
		return time.Time{}, false
	}
	return m.began.Add(m.due), true
}

// Advance passes on what has waited long enough.
func (m *Merger) Advance(at time.Time) {
	m.due = never
	m.holding = slices.DeleteFunc(m.holding, func(s *stream) bool {
		due := s.advance(at.Sub(m.began))
		m.due, s.listed = min(m.due, due), due != never
		return !s.listed
	})
}

// Flush passes on all that is held, and forgets every stream.
func (m *Merger) Flush() {
	m.streams.Purge()
	m.holding, m.due = nil, never
}
