package link

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
)

const (
	// maxSessions leaves room for a peer with many addresses that dials us back.
	maxSessions = 16
)

// Neighbour is a link that is up.
type Neighbour struct {
	ID       ibfproto.GatewayID
	Instance uint64
	Cost     uint16
}

// Neighbours returns the links that are up, in the order of their IDs. Do not change the result.
func (m *Manager) Neighbours() []Neighbour { return m.table.Load().neighbours }

// table is the data path's immutable view of the sessions.
type table struct {
	sessions   map[uint32]*session
	neighbours []Neighbour
	active     []*session                 // for each of the neighbours
	index      map[ibfproto.GatewayID]int // into both
}

// peer is one run of another gateway, with which we have or lately had sessions.
// The manager's lock guards it.
type peer struct {
	name     string
	instance uint64
	sessions []*session // the best first
	active   *session   // nil while the link is down
	changed  time.Time  // when the link last came up or went down
	damper   damper
	targets  map[*target]struct{} // ours that lead to it
	traffic  *traffic
}

// join adds a session to the link with its neighbour, or says why not.
func (m *Manager) join(s *session) error {
	if s.peer.ID == m.self() {
		if s.instance == m.Instance {
			return errOurselves
		}
		return farewellNameInUse
	}
	if m.checkAddress(s.address.Addr()) != nil {
		return farewellBadAddress
	}

	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.peers) >= control.MaxNeighbours {
		m.review() // forgets those that left long ago
	}
	p := m.peers[s.peer.ID]
	switch {
	case p == nil && len(m.peers) >= control.MaxNeighbours, p != nil && len(p.sessions) >= maxSessions:
		return farewellTooMany
	case p != nil && p.instance != s.instance && p.active != nil:
		m.Problems.Report(problems.Conflict, p.name, fmt.Sprintf("a second gateway, at %v, claims the name %s and is turned away; give each gateway a certificate of its own", s.address.Addr(), p.name))
		return farewellNameInUse
	case p != nil && p.instance != s.instance:
		for _, old := range p.sessions {
			old.end(errors.New("the peer restarted"))
		}
		p = nil
	}
	if p == nil {
		p = &peer{name: s.peer.Name, instance: s.instance, changed: time.Now(), targets: map[*target]struct{}{}, traffic: new(traffic)}
		m.peers[s.peer.ID] = p
	}
	s.traffic = p.traffic
	p.sessions, m.sessionIDs[s.id] = append(p.sessions, s), s
	m.review()
	return nil
}

func (m *Manager) leave(s *session) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.sessionIDs, s.id)
	if p := m.peers[s.peer.ID]; p != nil {
		p.sessions = slices.DeleteFunc(p.sessions, func(other *session) bool { return other == s })
	}
	m.review()
}

// served reports whether a dialer can rest: its session still stands, or the link works by
// another that needs no replacing. The caller holds the lock.
func (m *Manager) served(s *session) bool {
	if s.ctx.Err() == nil && !s.outdated.Load() {
		return true
	}
	p := m.peers[s.peer.ID]
	return p != nil && slices.ContainsFunc(p.sessions, func(other *session) bool { return other.usable() && !other.outdated.Load() })
}

func (m *Manager) sessionChanged() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.review()
}

// review chooses each link's session, and publishes the result. The caller holds the lock.
func (m *Manager) review() {
	now := time.Now()
	next := &table{sessions: maps.Clone(m.sessionIDs), index: map[ibfproto.GatewayID]int{}}
	maps.DeleteFunc(next.sessions, func(_ uint32, s *session) bool { return s == nil })
	for _, id := range slices.Sorted(maps.Keys(m.peers)) {
		p := m.peers[id]
		m.elect(p, now)
		if p.active != nil {
			cost := cmp.Or(m.configuredCost(id), uint16(p.active.peersCost.Load()), DefaultCost)
			next.index[id] = len(next.active)
			next.active, next.neighbours = append(next.active, p.active), append(next.neighbours, Neighbour{id, p.instance, cost})
		} else if len(p.sessions) == 0 && now.Sub(p.changed) > flapMemory {
			delete(m.peers, id)
		}
	}
	before := m.table.Swap(next)
	close(m.reviewed)
	m.reviewed = make(chan struct{})
	if !slices.Equal(before.neighbours, next.neighbours) {
		m.Changed()
	}
}

// elect makes the best usable session the active one. Both ends rank sessions alike.
func (m *Manager) elect(p *peer, now time.Time) {
	slices.SortFunc(p.sessions, (*session).compare)
	var best *session
	if i := slices.IndexFunc(p.sessions, (*session).usable); i >= 0 && !p.damper.holds(now) {
		best = p.sessions[i]
	}
	before := p.active
	if p.active = best; (before == nil) == (best == nil) {
		return
	}
	p.changed = now
	log := m.Log.WithField("peer", p.name)
	if best != nil {
		log.WithField("address", best.address.String()).Info("link up")
		return
	}
	log.WithFields(logrus.Fields{"reason": before.whyDown()}).Info("link down")
	if hold := p.damper.flapped(now, m.Timeout); hold > 0 && m.ctx.Err() == nil {
		m.Problems.Report(problems.Flapping, p.name, "the link keeps going down, so it is held back for a while each time; check the path for loss")
	}
}

// tend is a working session's periodic look at its link. It ends a hold-down that has run out,
// and retires the session once a better one has had time to take over at both ends.
func (m *Manager) tend(s *session, now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch p := m.peers[s.peer.ID]; {
	case p == nil || p.instance != s.instance:
	case p.active == nil && s.usable() && !p.damper.holds(now):
		m.review()
	case p.active == nil || p.active == s:
	case s.compare(p.active) < 0 && now.Sub(s.began) < streamTimeout:
		// It will take over once UDP works, which is several round trips away.
	case p.active.upFor(now) > handover && p.active.lastProbe().Sub(s.began) > handover:
		// Being up is not enough: the peer may have lost that session, and dialled this one in its place.
		s.end(farewellRedundant)
	}
}

// handover is far longer than a datagram is in flight.
const handover = time.Second
