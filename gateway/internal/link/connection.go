package link

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
	"github.com/ibfgw/ibfgw/gateway/internal/link/session"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/build"
	"github.com/ibfgw/ibfgw/internal/pki"
)

// connection is a session and its channel.
type connection struct {
	*session.Session
	manager  *Manager
	peer     *peer
	id       uint32            // in the datagrams that we receive
	security *session.Security // as it was at the handshake
	expires  atomic.Int64      // the peer's certificate, in seconds since 1970

	// The manager's lock guards these.
	target  *target // that we dialled, if we did
	wishes  session.Wishes
	leaving time.Time

	traffic *traffic // the peer's
	datagrams
}

// establish turns a TCP connection into one that has joined its link, or closes it.
// The target is the one that we dialled, and nil if we accepted.
func (m *Manager) establish(ctx context.Context, raw net.Conn, dialled *target) (*connection, error) {
	c := &connection{manager: m, target: dialled, security: m.security.Load()}
	reserved := false
	hello := func(peer *pki.Verified) session.Hello {
		c.id, reserved = m.reserveSessionID(peer.ID), true
		ours := session.Hello{Instance: m.Instance, Session: c.id, TimeoutMS: uint32(m.Timeout.Milliseconds()), Can: capability.OnLink, Version: build.Version}
		return ours.With(m.firstWishes(dialled))
	}
	var err error
	if c.Session, err = session.Open(ctx, raw, session.Config{Security: c.security, Dialled: dialled != nil, Hello: hello, Now: m.Now}); err == nil {
		c.expires.Store(c.Peer.Expires.Unix())
		if err = m.join(c); err != nil {
			c.Refuse(err)
		}
	}
	if err != nil {
		if reserved {
			m.releaseSessionID(c.id)
		}
		return nil, err
	}
	return c, nil
}

// attach makes the connection one of the peer's, and gives it its channel.
func (c *connection) attach(p *peer) {
	m := c.manager
	c.peer, c.traffic, p.connections = p, p.traffic, append(p.connections, c)
	c.outlets = [...]underlay.Outlet{m.Transport.Outlet(), detourOutlet{m.toDetours, c.Peer.ID}, c.Outlet()}
	c.alarm = time.NewTimer(0)
	c.channel = channel.New(channel.Config{
		SendingSecret: c.SendingSecret, ReceivingSecret: c.ReceivingSecret, PeersID: c.Theirs.Session,
		Local: c.Local, Remote: c.Remote, Dialled: c.Dialled,
		Timeout: m.Timeout, PeersTimeout: time.Duration(c.Theirs.TimeoutMS) * time.Millisecond, KeyUpdate: m.KeyUpdate,
		Repairs: c.Theirs.Can.Has(capability.Repair), Steers: c.steers(), Packs: c.Theirs.Can.Has(capability.Packs),
		Store: m.store, Counts: &p.traffic.counts.Counts, Drops: m.Drops,
	}, c.Began)
}

func (c *connection) steers() bool {
	return c.Theirs.Can.Has(capability.Repair) && c.Theirs.Can.Has(capability.Carriers)
}

// A long timeout makes for few ticks, and the link must be tended all the same.
const tendWithin = 250 * time.Millisecond

// run serves the connection until it ends.
func (c *connection) run() {
	m := c.manager
	defer c.closeDatagrams()
	defer m.leave(c)
	log := m.Log.WithField("peer", c.Peer.Name).WithField("address", c.Remote.String())
	log.WithField("dialled", c.Dialled).WithField("version", c.Theirs.Version).Debug("session opened")
	defer func() { log.WithField("reason", c.whyDown()).Debug("session closed") }()
	if m.security.Load() != c.security { // a reload during the handshake did not see this connection
		c.checkSecurity()
	}
	m.tasks.Go(func() {
		c.Serve(m.Converse(c.Peer.ID), func(datagram []byte) { m.arriveAside(datagram, channel.Stream) })
	})
	c.doubtOthers()

	tendsPerTick := int((c.channel.TickInterval()-1)/tendWithin) + 1
	ticker, tends := time.NewTicker(c.channel.TickInterval()/time.Duration(tendsPerTick)), 0
	defer ticker.Stop()
	var out channel.Outbox
	for overflows, blocked := m.overflows.Load(), false; ; {
		select {
		case <-c.Done():
			return
		case <-c.Changed():
			if c.Facts().State != session.Greeted {
				c.drive(&out, c.channel.Begin)
			}
			m.reviewNow()
		case <-c.alarm.C:
			c.drive(&out, func(time.Time) { c.alarmSet = time.Time{} })
			continue
		case <-ticker.C:
			if tends++; tends%tendsPerTick == 0 {
				before := overflows
				overflows = m.overflows.Load()
				c.drive(&out, func(now time.Time) { c.channel.Tick(now, overflows != before) })
			}
			if m.Now().Unix() > c.expires.Load() {
				c.checkSecurity()
			}
			c.drive(&out, c.watchTraffic)
			m.tend(c, time.Now())
		}
		blocked = c.reportBlocked(blocked)
	}
}

// doubtOthers tests the neighbour's other connections. It may have dialled this one because it has lost them.
func (c *connection) doubtOthers() {
	c.manager.mu.Lock()
	others := slices.Clone(c.peer.connections)
	c.manager.mu.Unlock()
	var out channel.Outbox
	for _, other := range others {
		if other != c {
			other.drive(&out, other.channel.Doubt)
		}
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
	err := c.blockedError()
	if err != nil {
		c.manager.Problems.Report(problems.UDPBlocked, c.Peer.Name, err.Error())
	} else if was {
		c.manager.Problems.Clear(problems.UDPBlocked, c.Peer.Name)
	}
	return err != nil
}

// blockedError is nil unless TCP works and UDP does not.
func (c *connection) blockedError() error {
	path, cause := c.channelInfo(), "our datagrams do not reach "
	if path.Liveness == channel.Silent {
		cause = "no datagram arrives from "
	}
	const text = "TCP connects but UDP is blocked: %s%s; allow UDP both ways on the port that TCP uses, in each firewall on the way"
	switch {
	case path.Blocked:
		return fmt.Errorf(text, cause+c.Peer.Name, ", so the link runs over TCP, where one loss delays every stream")
	case c.Facts().State == session.Blocked:
		return fmt.Errorf(text, cause+c.Peer.Name, "")
	}
	return nil
}

// candidate is for a caller that holds the manager's lock.
func (c *connection) candidate() candidate {
	facts, path := c.Facts(), c.channelInfo()
	candidate := candidate{outdated: facts.Outdated, rank: c.Rank, began: c.Began, upSince: facts.Since, lastProbe: path.LastProbe}
	if c.steers() { // the first release goes by lot, and would close our choice
		candidate.cost = c.addressCost()
	}
	switch {
	case facts.State == session.Detoured:
		candidate.fitness = detoured
	case facts.State == session.Up && path.Faltering:
		candidate.fitness = faltering
	case facts.State == session.Up:
		candidate.fitness = sound
	}
	return candidate
}

func (c *connection) whyDown() string {
	if err := c.Err(); err != nil {
		return session.Explain(err).Error()
	}
	return "UDP stopped working in one direction or both"
}

// reserveSessionID puts all of a neighbour's sessions on one lane, so that its packets keep their order when it changes session.
func (m *Manager) reserveSessionID(neighbour ibfproto.GatewayID) uint32 {
	m.mu.Lock()
	defer m.mu.Unlock()
	for {
		lanes := uint32(len(m.passing))
		id := rand.Uint32N(math.MaxUint32/lanes)*lanes + uint32(neighbour)%lanes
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
