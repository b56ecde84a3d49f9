package seal

import (
	"crypto/cipher"
	"crypto/rand"
	"hash/maphash"
	mathrand "math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
)

const (
	// MaxStreams is how many groups with members an origin can seal at once.
	MaxStreams = 2048
	// minKeyLife bounds the keys that members can call forth by coming and going.
	minKeyLife = 250 * time.Millisecond
	// maxLead is how long before its period a key is announced, so that nobody need wait for it.
	maxLead = 2 * time.Second
	// A key is announced for a while after its last use, since a member may have missed the pages in between.
	keepRetired, maxRetired = 4 * time.Second, 16
	maxIdle                 = time.Minute
)

// Plan says who is to have each group's key. It is immutable.
type Plan struct {
	// Members returns them in a fixed order.
	Members func(group netip.Addr) []*linkstate.Gateway
	// Edition changes when every key is to be replaced at once.
	Edition uint64
}

// Sealer is an origin's side. It is safe for concurrent use, though only one goroutine may call Pages.
type Sealer struct {
	self    ibfproto.GatewayID
	period  time.Duration
	seed    maphash.Seed
	changed chan struct{}

	mu      sync.Mutex
	serial  uint32
	streams map[netip.Addr]*stream
	nobody  *key // for groups with no member, whose packets must not leave unsealed if one has just come
	unsent  [pages]bool
}

type stream struct {
	current, next *key
	retired       []*key // the oldest first

	plan           *Plan // at the last review
	review, usedAt time.Time
}

type key struct {
	announcement // without the wraps
	secret       [keyLen]byte
	aead         cipher.AEAD
	counts       [lanes]uint64
	edition      uint64
	begins, ends time.Time
	holders      []*linkstate.Gateway // only ever appended to
	wraps        []wrap               // for the first of them; Pages alone uses this
}

// NewSealer returns one whose keys last for the period.
func NewSealer(self ibfproto.GatewayID, period time.Duration) *Sealer {
	s := &Sealer{self: self, period: max(period, minKeyLife), seed: maphash.MakeSeed(), changed: make(chan struct{}, 1), serial: mathrand.Uint32(), streams: map[netip.Addr]*stream{}}
	s.nobody = s.newKey(netip.Addr{}, nil, 0, time.Time{})
	return s
}

// Seal writes the packet, sealed, into a slice that is Overhead longer. The time is the wall clock's.
func (s *Sealer) Seal(sealed, packet []byte, flow *ibfproto.Flow, plan *Plan, now time.Time) drops.Reason {
	if !fits(packet) {
		return ibfproto.DropTooBig
	}
	source := flow.Source.As16()
	lane := uint8((maphash.Bytes(s.seed, source[:]) + uint64(flow.SourcePort)*31 + uint64(flow.DestinationPort)) % lanes)
	s.mu.Lock()
	k := s.keyFor(flow.Destination, plan, now.Round(0))
	if k == nil {
		s.mu.Unlock()
		return drops.SealLimit
	}
	count := k.counts[lane] // a day at ten million packets a second still fits
	if k.counts[lane]++; k == s.nobody && k.counts[lane] == 1<<countBits {
		s.nobody = s.newKey(netip.Addr{}, nil, 0, time.Time{}) // it has no period
	}
	s.mu.Unlock()
	sealInto(sealed, packet, k.aead, stamp{k.Serial, lane, count})
	return ibfproto.Accept
}

func (s *Sealer) keyFor(group netip.Addr, plan *Plan, now time.Time) *key {
	st := s.streams[group]
	if st == nil {
		members := plan.Members(group)
		switch {
		case len(members) == 0:
			return s.nobody
		case len(s.streams) >= MaxStreams:
			return nil
		}
		st = &stream{current: s.newKey(group, members, plan.Edition, now)}
		s.streams[group] = st
	}
	if st.usedAt = now; st.plan != plan || !now.Before(st.review) || st.current.isAhead(now) {
		s.review(st, plan, now)
	}
	return st.current
}

// isAhead is true after the clock has been set back.
func (k *key) isAhead(now time.Time) bool { return k.begins.Sub(now) > maxLead }

// review brings a stream's keys into line with its members and the time.
func (s *Sealer) review(st *stream, plan *Plan, now time.Time) {
	k := st.current
	members := plan.Members(k.Group)
	sound := k.edition == plan.Edition && !k.isAhead(now)
	newcomers := k.lacking(members)
	unchanged := len(newcomers) == 0 && len(members) == len(k.holders)
	switch st.plan = plan; {
	case sound && unchanged && now.Before(k.ends):
	case sound && unchanged && st.next != nil && now.Before(st.next.ends):
		s.replace(st, st.next, now)
	case sound && !unchanged && now.Sub(k.begins) < minKeyLife:
		s.discardNext(st)
		k.holders = append(k.holders, newcomers...)
		s.touch(k)
		st.review = k.begins.Add(minKeyLife)
		return
	default:
		s.discardNext(st)
		s.replace(st, s.newKey(k.Group, members, plan.Edition, now), now)
	}
	k = st.current
	if st.review = k.ends.Add(-min(maxLead, s.period/2)); now.Before(st.review) {
		return
	}
	if st.review = k.ends; st.next == nil {
		st.next = s.newKey(k.Group, members, plan.Edition, k.ends)
	}
}

// lacking returns the members that do not hold the key.
func (k *key) lacking(members []*linkstate.Gateway) []*linkstate.Gateway {
	sameRun := func(a, b *linkstate.Gateway) bool { return a.Run == b.Run }
	if slices.EqualFunc(members, k.holders, sameRun) {
		return nil
	}
	holds := make(map[linkstate.Run]bool, len(k.holders))
	for _, holder := range k.holders {
		holds[holder.Run] = true
	}
	return slices.DeleteFunc(slices.Clone(members), func(member *linkstate.Gateway) bool { return holds[member.Run] })
}

func (s *Sealer) discardNext(st *stream) {
	if st.next != nil {
		s.touch(st.next)
		st.next = nil
	}
}

func (s *Sealer) replace(st *stream, successor *key, now time.Time) {
	if st.current.ends = now; len(st.retired) == maxRetired {
		s.touch(st.retired[0])
		st.retired = slices.Delete(st.retired, 0, 1)
	}
	st.current, st.next, st.retired = successor, nil, append(st.retired, st.current)
}

func (s *Sealer) newKey(group netip.Addr, members []*linkstate.Gateway, edition uint64, begins time.Time) *key {
	s.serial++
	k := &key{edition: edition, begins: begins, ends: begins.Add(s.period), holders: slices.Clone(members)}
	// A member's clock may be as far off as the shims allow, and a packet late by the longest repair.
	k.announcement = announcement{Group: group, Serial: s.serial, ExpiresMS: k.ends.Add(2*s.period + 15*time.Second).UnixMilli()}
	_, _ = rand.Read(k.secret[:]) // it never fails
	k.aead = newAEAD(k.secret[:])
	s.touch(k)
	return k
}
