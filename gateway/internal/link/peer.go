package link

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/session"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// Neighbour is a link that is up.
type Neighbour struct {
	ID       ibfproto.GatewayID
	Instance uint64
	Cost     uint16
}

// Neighbours returns the links that are up, in the order of their IDs. Do not change the result.
func (m *Manager) Neighbours() []Neighbour { return m.table.Load().neighbours }

// table is the data path's immutable view of the connections.
type table struct {
	connections map[uint32]*connection
	neighbours  []Neighbour
	senders     []*traffic                 // for each of the neighbours
	index       map[ibfproto.GatewayID]int // into both
}

// peer is one run of another gateway, with which we have or lately had connections.
type peer struct {
	name     string
	instance uint64
	traffic  *traffic

	// The manager's lock guards these.
	connections []*connection
	serving     *connection          // nil while the link is down
	cost        uint16               // as announced
	direct      bool                 // it is up, and not by a detour
	changed     time.Time            // when the link last came up or went down
	targets     map[*target]struct{} // ours that lead to it
	health      health
	pricer      pricer
	priced      netip.Addr // whose path that has measured
	unanswered  bool       // as the dialers last saw it
}

// peerMemory is how long a link's counts outlast its last connection.
const peerMemory = 2 * time.Minute

func (m *Manager) reviewNow() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.review()
}

// review chooses each link's connection, and publishes the result. The caller holds the lock.
func (m *Manager) review() {
	now := time.Now()
	next := &table{connections: maps.Clone(m.connections), index: map[ibfproto.GatewayID]int{}}
	maps.DeleteFunc(next.connections, func(_ uint32, c *connection) bool { return c == nil })
	maps.DeleteFunc(m.dampers, func(_ ibfproto.GatewayID, d damper) bool { return d.forgotten(now) })
	for _, id := range slices.Sorted(maps.Keys(m.peers)) {
		p := m.peers[id]
		for _, c := range p.connections {
			c.agree(m.wishesFor(c, now))
		}
		m.serveBy(p, p.choice(), now)
		if p.traffic.serveBy(p.serving, now); p.serving != nil {
			p.unanswered = p.serving.channelInfo().Unanswered
			p.cost, next.index[id] = m.costOfLink(p.serving, now), len(next.senders)
			next.senders, next.neighbours = append(next.senders, p.traffic), append(next.neighbours, Neighbour{id, p.instance, p.cost})
		} else if len(p.connections) == 0 && now.Sub(p.changed) > peerMemory {
			delete(m.peers, id)
		}
	}
	before := m.table.Swap(next)
	close(m.reviewed)
	m.reviewed = make(chan struct{})
	if !slices.Equal(before.neighbours, next.neighbours) {
		signal(m.changed)
	}
}

func (p *peer) choice() *connection {
	candidates := make([]candidate, len(p.connections))
	for i, c := range p.connections {
		candidates[i] = c.candidate()
	}
	if best := choose(candidates); best != none {
		return p.connections[best]
	}
	return nil
}

// serveBy applies a choice, and notes the link's coming and going.
func (m *Manager) serveBy(p *peer, chosen *connection, now time.Time) {
	before, wasDirect := p.serving, p.direct
	p.serving, p.direct = chosen, chosen != nil && chosen.Facts().State != session.Detoured
	if wasDirect && !p.direct && !before.endedOnPurpose() {
		m.dampers[before.Peer.ID] = m.dampers[before.Peer.ID].flapped(now)
	}
	switch {
	case before == nil && chosen != nil:
		p.changed = now
		delete(m.lost, p.name)
		m.Log.WithField("peer", p.name).WithField("address", chosen.Remote.String()).Info("link up")
	case before != nil && chosen == nil:
		p.changed = now
		reason := before.whyDown()
		if !before.unconfigured() {
			m.lost.add(Lost{p.name, now, reason})
		}
		m.Log.WithField("peer", p.name).WithField("reason", reason).Info("link down")
	case wasDirect && !p.direct:
		m.Log.WithField("peer", p.name).Info("link silent, and on a detour until streams have moved")
	}
}

func (c *connection) endedOnPurpose() bool {
	_, ours := errors.AsType[session.Farewell](c.Err())
	_, theirs := errors.AsType[session.PeersFarewell](c.Err())
	return ours || theirs
}

// tend is a connection's periodic look at its link. It retires the connection once it is not
// wanted, and applies what has changed with time alone.
func (m *Manager) tend(c *connection, now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	p := c.peer
	switch {
	case m.leavingFor(c, now) > leaveAfter:
		c.End(session.Unconfigured)
	case p.serving != p.choice() || c.wishes != m.wishesFor(c, now) || p.serving == c && (p.cost != m.costOfLink(c, now) || p.unanswered != c.channelInfo().Unanswered):
		m.review()
	case p.serving != nil && p.serving != c && c.candidate().redundant(p.serving.candidate(), now):
		c.End(session.Redundant)
	}
	if p.serving == c {
		m.reportHealth(p, now)
	}
}
