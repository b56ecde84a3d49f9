package link

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/link/queue"
	"github.com/ibfgw/ibfgw/gateway/internal/link/session"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// maxConnections leaves room for a peer with many addresses that dials us back.
const maxConnections = 16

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
	serving     *connection // nil while the link is down
	changed     time.Time   // when the link last came up or went down
	damper      damper
	targets     map[*target]struct{} // ours that lead to it
	health      health
}

// errOurselves means that an address led back to this very gateway.
var errOurselves = errors.New("that is this gateway")

// join adds a connection to the link with its neighbour, or says why not.
func (m *Manager) join(c *connection) error {
	instance := c.Theirs.Instance
	if c.Peer.ID == c.security.Credential.ID {
		if instance == m.Instance {
			return errOurselves
		}
		return session.NameInUse
	}
	if m.checkAddress(c.Remote.Addr()) != nil {
		return session.BadAddress
	}

	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.peers) >= control.MaxNeighbours {
		m.review() // forgets those that left long ago
	}
	p := m.peers[c.Peer.ID]
	switch {
	case p == nil && len(m.peers) >= control.MaxNeighbours, p != nil && len(p.connections) >= maxConnections:
		return session.TooMany
	case p != nil && p.instance != instance && p.serving != nil:
		m.Problems.Report(problems.Conflict, p.name, fmt.Sprintf("a second gateway, at %v, claims the name %s and is turned away; give each gateway a certificate of its own", c.Remote.Addr(), p.name))
		return session.NameInUse
	case p != nil && p.instance != instance:
		for _, old := range p.connections {
			old.End(errors.New("the peer restarted"))
		}
		p = nil
	}
	if p == nil {
		p = &peer{name: c.Peer.Name, instance: instance, changed: time.Now(), targets: map[*target]struct{}{}}
		p.traffic = &traffic{pacer: &m.pacer, drops: m.Drops, queue: queue.New(m.store)}
		m.peers[c.Peer.ID] = p
	}
	c.attach(p)
	m.connections[c.id] = c
	m.review()
	return nil
}

func (m *Manager) leave(c *connection) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.connections, c.id)
	c.peer.connections = slices.DeleteFunc(c.peer.connections, func(other *connection) bool { return other == c })
	m.review()
}

// served reports whether a dialer can rest: its connection still stands, or the link works by
// another that needs no replacing. The caller holds the lock.
func (m *Manager) served(c *connection) bool {
	if facts := c.Facts(); facts.State != session.Closed && !facts.Outdated {
		return true
	}
	p := m.peers[c.Peer.ID]
	return p != nil && slices.ContainsFunc(p.connections, func(other *connection) bool {
		facts := other.Facts()
		return facts.State == session.Up && !facts.Outdated
	})
}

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
	for _, id := range slices.Sorted(maps.Keys(m.peers)) {
		p := m.peers[id]
		ours, rate := m.wishesFor(p), uint64(0)
		for _, c := range p.connections {
			rate = lowestSet(rate, c.agree(ours))
		}
		m.elect(p, now)
		if p.traffic.serveBy(p.serving, rate, now); p.serving != nil {
			cost := cmp.Or(ours.Cost, p.serving.Facts().Theirs.Cost, DefaultCost)
			next.index[id] = len(next.senders)
			next.senders, next.neighbours = append(next.senders, p.traffic), append(next.neighbours, Neighbour{id, p.instance, cost})
		} else if len(p.connections) == 0 && now.Sub(p.changed) > flapMemory {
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

// elect applies the choice, unless the link is held back, and notes its coming and going.
func (m *Manager) elect(p *peer, now time.Time) {
	candidates := make([]candidate, len(p.connections))
	for i, c := range p.connections {
		candidates[i] = c.candidate()
	}
	before := p.serving
	p.serving = nil
	if best := choose(candidates); best != none && !p.damper.holds(now) {
		p.serving = p.connections[best]
	}
	if (before == nil) == (p.serving == nil) {
		return
	}
	p.changed = now
	log := m.Log.WithField("peer", p.name)
	if p.serving != nil {
		log.WithField("address", p.serving.Remote.String()).Info("link up")
		return
	}
	log.WithField("reason", before.whyDown()).Info("link down")
	if hold := p.damper.flapped(now, m.Timeout); hold > 0 && m.ctx.Err() == nil {
		m.Problems.Report(problems.Flapping, p.name, "the link keeps going down, so it is held back for a while each time; check the path for loss")
	}
}

// tend is a connection's periodic look at its link. It ends a hold-down that has run out,
// retires the connection once it is redundant, and reports on the link if it serves it.
func (m *Manager) tend(c *connection, now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch p, ours := c.peer, c.candidate(); {
	case p.serving == nil && ours.usable && !p.damper.holds(now):
		m.review()
	case p.serving != nil && p.serving != c && ours.redundant(p.serving.candidate(), now):
		c.End(session.Redundant)
	case p.serving == c:
		m.reportHealth(p, now)
	}
}
