package link

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync/atomic"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
	"github.com/ibfgw/ibfgw/gateway/internal/link/session"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/internal/build"
)

// connection is a session and its channel.
type connection struct {
	*session.Session
	manager  *Manager
	peer     *peer
	id       uint32            // in the datagrams that we receive
	security *session.Security // as it was at the handshake
	expires  atomic.Int64      // the peer's certificate, in seconds since 1970

	// The peer's lock guards the rest.
	channel *channel.Channel
	works   bool // as the session has been told
}

// establish turns a TCP connection into one that has joined its link, or closes it.
// The wishes are those of the target that we dialled, and nil if we accepted.
func (m *Manager) establish(ctx context.Context, raw net.Conn, wishes *session.Wishes) (*connection, error) {
	c := &connection{manager: m, id: m.reserveSessionID(), security: m.security.Load()}
	hello := session.Hello{Instance: m.Instance, Session: c.id, TimeoutMS: uint32(m.Timeout.Milliseconds()), Can: capability.OnLink, Version: build.Version}
	if wishes != nil {
		hello.Cost = wishes.Cost
	}
	var err error
	if c.Session, err = session.Open(ctx, raw, session.Config{Security: c.security, Dialled: wishes != nil, Hello: hello, Now: m.Now}); err == nil {
		c.expires.Store(c.Peer.Expires.Unix())
		c.channel = channel.New(c.channelConfig(), c.Began)
		if err = m.join(c); err != nil {
			c.Refuse(err)
		}
	}
	if err != nil {
		m.releaseSessionID(c.id)
		return nil, err
	}
	return c, nil
}

func (c *connection) channelConfig() channel.Config {
	return channel.Config{
		SendingSecret: c.SendingSecret, ReceivingSecret: c.ReceivingSecret, PeersID: c.Theirs.Session,
		Local: c.Local, Remote: c.Remote, Dialled: c.Dialled,
		Timeout: c.manager.Timeout, PeersTimeout: time.Duration(c.Theirs.TimeoutMS) * time.Millisecond, KeyUpdate: c.manager.KeyUpdate,
		Drops: c.manager.Drops,
	}
}

// run serves the connection until it ends.
func (c *connection) run() {
	m := c.manager
	defer m.leave(c)
	if m.security.Load() != c.security { // a reload during the handshake did not see this connection
		c.checkSecurity()
	}
	m.tasks.Go(func() { c.Serve(m.Converse(c.Peer.ID)) })

	ticker := time.NewTicker(c.channel.TickInterval())
	defer ticker.Stop()
	var out channel.Outbox
	for overflows, blocked := m.overflows.Load(), false; ; {
		select {
		case <-c.Done():
			return
		case <-c.Changed():
			if c.Facts().State != session.Greeted {
				c.drive(&out, func(time.Time) { c.channel.Begin() })
			}
			m.reviewNow()
		case <-ticker.C:
			before := overflows
			overflows = m.overflows.Load()
			if m.Now().Unix() > c.expires.Load() {
				c.checkSecurity()
			}
			c.drive(&out, func(now time.Time) { c.channel.Tick(now, overflows != before) })
			m.tend(c, time.Now())
		}
		blocked = c.reportBlocked(blocked)
	}
}

// drive makes a call on the channel under the peer's lock, and carries out what follows from it.
func (c *connection) drive(out *channel.Outbox, call func(now time.Time)) {
	now := time.Now()
	c.peer.mu.Lock()
	call(now)
	c.settle(out, now)
	c.peer.mu.Unlock()
	c.manager.flushProbes(out)
}

// settle lets the channel answer, and tells the session if UDP has begun or ceased to work.
// The caller holds the peer's lock.
func (c *connection) settle(out *channel.Outbox, now time.Time) {
	c.channel.Advance(out, now)
	if works := c.channel.Liveness() == channel.Works; works != c.works {
		c.works = works
		c.SetUDP(works)
	}
}

// checkSecurity holds the connection to our present certificate and trust.
func (c *connection) checkSecurity() {
	m := c.manager
	current := m.security.Load()
	verified, err := current.Trust.Verify(c.Peer.Chain, m.Now())
	if err != nil {
		m.Problems.Report(problems.Refused, c.Peer.Name, err.Error())
		c.End(errors.Join(session.Untrusted, err))
		return
	}
	c.expires.Store(verified.Expires.Unix())
	if !current.Credential.Certificate.Equal(c.security.Credential.Certificate) {
		c.MarkOutdated()
	}
}

// reportBlocked keeps a blocked UDP port in status while it lasts.
func (c *connection) reportBlocked(was bool) (is bool) {
	if is = c.Facts().State == session.Blocked; is {
		c.manager.Problems.Report(problems.UDPBlocked, c.Peer.Name, c.blockedError().Error())
	} else if was {
		c.manager.Problems.Clear(problems.UDPBlocked, c.Peer.Name)
	}
	return is
}

func (c *connection) blockedError() error {
	const text = "TCP connects but UDP is blocked: %s %s; allow UDP both ways on the port that TCP uses"
	if c.channelInfo().Liveness == channel.Silent {
		return fmt.Errorf(text, "no datagram arrives from", c.Peer.Name)
	}
	return fmt.Errorf(text, "our datagrams do not reach", c.Peer.Name)
}

func (c *connection) channelInfo() channel.Info {
	c.peer.mu.Lock()
	defer c.peer.mu.Unlock()
	return c.channel.Info()
}

func (c *connection) candidate() candidate {
	facts := c.Facts()
	return candidate{
		rank: c.Rank, usable: facts.State == session.Up, outdated: facts.Outdated,
		began: c.Began, upSince: facts.Since, lastProbe: c.channelInfo().LastProbe,
	}
}

func (c *connection) whyDown() string {
	if err := c.Err(); err != nil {
		return session.Explain(err).Error()
	}
	return "UDP stopped working in one direction or both"
}

func (m *Manager) reserveSessionID() uint32 {
	m.mu.Lock()
	defer m.mu.Unlock()
	for {
		id := rand.Uint32()
		if _, taken := m.connections[id]; !taken {
			m.connections[id] = nil
			return id
		}
	}
}

func (m *Manager) releaseSessionID(id uint32) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.connections, id)
}
