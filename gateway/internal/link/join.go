package link

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
	"github.com/ibfgw/ibfgw/gateway/internal/link/queue"
	"github.com/ibfgw/ibfgw/gateway/internal/link/session"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
)

// maxConnections leaves room for a peer with many addresses that dials us back.
const maxConnections = 16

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
	rivalLives := m.rivalAnswers(c)

	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.peers) >= control.MaxNeighbours {
		m.review() // forgets those that left long ago
	}
	p := m.peers[c.Peer.ID]
	switch {
	case p == nil && len(m.peers) >= control.MaxNeighbours, p != nil && len(p.connections) >= maxConnections:
		return session.TooMany
	case p != nil && p.instance != instance && p.serving != nil && rivalLives:
		m.Problems.Report(problems.Conflict, p.name, fmt.Sprintf("a second gateway, at %v, claims the name %s and is turned away; give each gateway a certificate of its own", c.Remote.Addr(), p.name))
		return session.NameInUse
	case p != nil && p.instance != instance:
		for _, old := range p.connections {
			old.End(errors.New("the peer restarted"))
		}
		m.review()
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

// rivalAnswers asks another run of the newcomer's name, if it has the link, for a sign of life.
// A long timeout would otherwise keep a restarted gateway out.
func (m *Manager) rivalAnswers(newcomer *connection) bool {
	const pings, interval = 8, 100 * time.Millisecond
	m.mu.Lock()
	var rival *connection
	if p := m.peers[newcomer.Peer.ID]; p != nil && p.instance != newcomer.Theirs.Instance {
		rival = p.serving
	}
	m.mu.Unlock()
	if rival == nil {
		return true // one that turns up meanwhile is alive
	}
	var out channel.Outbox
	asked := time.Now()
	for range pings + int(min(rival.channelInfo().RoundTrip, time.Second)/interval) {
		rival.drive(&out, func(time.Time) { rival.channel.Ping() })
		if !sleep(m.ctx, interval) || rival.Err() != nil {
			break
		}
		if rival.channelInfo().LastProbe.After(asked) {
			return true
		}
	}
	return false
}

func (m *Manager) leave(c *connection) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.connections, c.id)
	c.peer.connections = slices.DeleteFunc(c.peer.connections, func(other *connection) bool { return other == c })
	m.review()
}
