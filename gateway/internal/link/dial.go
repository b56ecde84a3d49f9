package link

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/link/session"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// dialer keeps a link to whichever gateway is at one address.
type dialer struct {
	manager *Manager
	target  *target
	address netip.AddrPort
	ctx     context.Context
	stop    context.CancelFunc

	// Guarded by the manager's lock.
	neighbour ibfproto.GatewayID // who answered the latest attempt
	answerer  string             // who answered last, however long ago
	lastErr   error
	source    netip.Addr         // that the host's routes chose for the latest attempt
	hurry     context.CancelFunc // ends that attempt, and the pause after it
}

func (d *dialer) run() {
	m := d.manager
	defer m.Problems.Clear(problems.DialFailed, d.address.String())
	var (
		retry backoff
		last  *connection
	)
	for d.ctx.Err() == nil {
		attempt, done := d.beginAttempt()
		c, err := d.dial(attempt)
		if err == nil {
			last = c
			d.note(c.Peer.ID, nil)
			m.tasks.Go(c.run)
			if err = d.rest(c); time.Since(c.Began) > maxBackoff {
				retry.reset()
			}
		}
		if errors.Is(err, errOurselves) {
			d.note(0, errOurselves) // for now: a floating or balanced address may lead elsewhere next time
		} else if err != nil && attempt.Err() == nil {
			d.failed(err)
		}
		if !sleep(attempt, retry.next()) {
			retry.reset()
		}
		if done(); last != nil {
			_ = d.rest(last) // it may have recovered meanwhile
		}
	}
}

func (d *dialer) beginAttempt() (context.Context, context.CancelFunc) {
	m := d.manager
	source := m.Transport.SourceFor(d.address)
	attempt, done := context.WithCancel(d.ctx)
	m.mu.Lock()
	defer m.mu.Unlock()
	d.source, d.hurry = source, done
	return attempt, done
}

func (d *dialer) dial(attempt context.Context) (*connection, error) {
	m := d.manager
	if err := m.checkAddress(d.address.Addr()); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(attempt, session.HandshakeTimeout)
	defer cancel()
	raw, err := m.Transport.Dial(ctx, d.address)
	if err != nil {
		return nil, errors.New(session.Explain(err).Error() + "; check that it runs, and that no firewall keeps TCP from its port")
	}
	c, err := m.establish(d.target.ctx, raw, d.target)
	if err != nil && !errors.Is(err, errOurselves) {
		m.Drops.Count(drops.HandshakeFailed)
	}
	return c, err
}

// rest returns when the link needs another connection from this address: with an error if the peer turned the last away.
func (d *dialer) rest(c *connection) error {
	m := d.manager
	for {
		m.mu.Lock()
		served, up, reviewed := d.served(c), c.Facts().State == session.Up, m.reviewed
		m.mu.Unlock()
		if up {
			m.Problems.Clear(problems.DialFailed, d.address.String())
		}
		if !served {
			break
		}
		select {
		case <-reviewed:
		case <-d.ctx.Done():
			return nil
		}
	}
	if bye, ok := errors.AsType[session.PeersFarewell](c.Err()); ok && bye.Reason >= session.Untrusted {
		return bye
	}
	return nil
}

// served reports whether our connection may yet come up, or the link works by one that is no dearer and needs no replacing.
// One that was up and has gone silent is not waited for: our address, or a NAT's, may have changed. The caller holds the lock.
func (d *dialer) served(c *connection) bool {
	if facts := c.Facts(); facts.State != session.Closed && !facts.Outdated && !facts.HasBeenUp {
		return true
	}
	p := d.manager.peers[c.Peer.ID]
	return p != nil && slices.ContainsFunc(p.connections, func(other *connection) bool {
		facts := other.Facts()
		return facts.State == session.Up && !facts.Outdated && !other.channelInfo().Unanswered && (other == c || other.addressCost() <= cmp.Or(d.target.Cost, c.addressCost()))
	})
}

func (d *dialer) note(neighbour ibfproto.GatewayID, err error) {
	m := d.manager
	m.mu.Lock()
	defer m.mu.Unlock()
	d.neighbour, d.lastErr = neighbour, err
	d.target.tried = d.target.tried || err == nil || !slices.ContainsFunc(slices.Collect(maps.Values(d.target.dialers)), func(d *dialer) bool { return d.lastErr == nil })
	if p := m.peers[neighbour]; p != nil {
		p.targets[d.target], d.answerer = struct{}{}, p.name
		m.review()
	}
}

// dismiss is for an address that is no longer wanted. The caller holds the lock.
func (d *dialer) dismiss() {
	d.stop()
	delete(d.manager.lost, d.answerer)
}

func (d *dialer) failed(err error) {
	d.manager.Log.WithField("address", d.address.String()).WithField("reason", err.Error()).Debug("dial failed")
	d.note(0, err)
	d.manager.Problems.Report(problems.DialFailed, d.address.String(), "no link with "+d.target.name+": "+err.Error())
	signal(d.target.failed)
}

func (m *Manager) checkAddress(address netip.Addr) error {
	if m.CheckAddress == nil {
		return nil
	}
	return m.CheckAddress(address)
}

const (
	minBackoff = 100 * time.Millisecond
	maxBackoff = 5 * time.Second
)

// backoff doubles a pause, with jitter so that a fleet does not redial in step.
type backoff struct{ ceiling time.Duration }

func (b *backoff) next() time.Duration {
	b.ceiling = min(max(2*b.ceiling, minBackoff), maxBackoff)
	return b.ceiling/2 + rand.N(b.ceiling/2)
}

func (b *backoff) reset() { b.ceiling = 0 }
