package link

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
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
	neighbour ibfproto.GatewayID // who answered last
	lastErr   error
}

func (d *dialer) run() {
	m := d.manager
	defer m.Problems.Clear(problems.DialFailed, d.address.String())
	var retry backoff
	for {
		c, err := d.dial()
		if err == nil {
			began := time.Now()
			err = d.keep(c)
			if time.Since(began) > maxBackoff {
				retry.reset()
			}
		}
		if errors.Is(err, errOurselves) {
			d.note(0, errOurselves) // for now: a floating or balanced address may lead elsewhere next time
		} else if err != nil && d.ctx.Err() == nil {
			d.failed(err)
		}
		if !sleep(d.ctx, retry.next()) {
			return
		}
	}
}

func (d *dialer) dial() (*connection, error) {
	m := d.manager
	if err := m.checkAddress(d.address.Addr()); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(d.ctx, session.HandshakeTimeout)
	defer cancel()
	raw, err := m.Transport.Dial(ctx, d.address)
	if err != nil {
		return nil, errors.New(session.Explain(err).Error() + "; check that it runs, and that TCP reaches its port")
	}
	c, err := m.establish(d.target.ctx, raw, d.target)
	if err != nil && !errors.Is(err, errOurselves) {
		m.Drops.Count(drops.HandshakeFailed)
	}
	return c, err
}

// keep runs the connection, and returns when the link needs another. It returns an error if the
// peer turned us away.
func (d *dialer) keep(c *connection) error {
	m := d.manager
	d.note(c.Peer.ID, nil)
	m.tasks.Go(c.run)
	for {
		m.mu.Lock()
		served, up, reviewed := m.served(c), c.Facts().State == session.Up, m.reviewed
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

func (d *dialer) note(neighbour ibfproto.GatewayID, err error) {
	m := d.manager
	m.mu.Lock()
	defer m.mu.Unlock()
	d.neighbour, d.lastErr = neighbour, err
	if p := m.peers[neighbour]; p != nil {
		p.targets[d.target] = struct{}{}
		m.review()
	}
}

func (d *dialer) failed(err error) {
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
