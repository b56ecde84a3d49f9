package link

import (
	"context"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/session"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
)

// Target is a peer to dial. A name stands for all of its addresses.
type Target struct {
	Host string
	Port uint16
	Cost uint16 // zero has it measured
	Rate uint64 // bits a second, each way; zero is no limit
}

func (t Target) String() string { return net.JoinHostPort(t.Host, strconv.Itoa(int(t.Port))) }

const (
	resolveInterval = 5 * time.Second
	// maxAddresses bounds the dialling that one DNS answer can cause.
	maxAddresses = 256
)

// target is a Target at work. The manager's lock guards Cost, Rate, and all from dialers on.
type target struct {
	Target
	name    string
	ctx     context.Context // its sessions end with it
	remove  context.CancelCauseFunc
	failed  chan struct{} // a dial failed, so the name may have moved
	dialers map[netip.AddrPort]*dialer
	tried   bool      // an address has answered, or all have failed
	removed time.Time // from the config
}

func (t *target) leadsTo(address netip.Addr) bool {
	return t.dialers[netip.AddrPortFrom(address, t.Port)] != nil
}

// SetTargets replaces the list of peers to dial. Links to those that stay are not disturbed.
func (m *Manager) SetTargets(targets []Target) {
	m.mu.Lock()
	defer m.mu.Unlock()
	wanted := map[string]bool{}
	for _, t := range targets {
		wanted[t.String()] = true
		if known := m.targets[t.String()]; known != nil {
			known.Cost, known.Rate = t.Cost, t.Rate
			continue
		}
		added := &target{Target: t, name: t.String(), failed: make(chan struct{}, 1), dialers: map[netip.AddrPort]*dialer{}}
		added.ctx, added.remove = context.WithCancelCause(m.ctx)
		m.targets[added.name] = added
		m.tasks.Go(func() { m.follow(added) })
	}
	for name, t := range m.targets {
		if !wanted[name] {
			m.retire(t)
			delete(m.targets, name)
		}
	}
	m.review()
}

// A removed peer's link may only have been respelled, or may still be wanted by its other end. So it is
// first offered for replacement, then announced as going away, and only then closed.
const (
	replaceWithin, leaveAfter = 500 * time.Millisecond, 1500 * time.Millisecond
	retireWithin              = 3 * session.HandshakeTimeout
)

func (m *Manager) retire(t *target) {
	t.removed = time.Now()
	for _, d := range t.dialers {
		d.dismiss()
	}
	for _, c := range m.connections {
		if c != nil && c.target == t {
			c.MarkOutdated()
		}
	}
	m.tasks.Go(func() {
		sleep(t.ctx, retireWithin)
		t.remove(session.Unconfigured)
	})
}

// leavingFor returns how long a connection has been going away, or zero. The caller holds the lock.
func (m *Manager) leavingFor(c *connection, now time.Time) time.Duration {
	if c.target == nil || c.target.removed.IsZero() {
		return 0
	}
	if now.Sub(c.target.removed) < replaceWithin ||
		slices.ContainsFunc(slices.Collect(maps.Values(m.targets)), func(t *target) bool { return !t.tried }) ||
		slices.ContainsFunc(c.peer.connections, func(other *connection) bool { return other.target == nil || other.target.removed.IsZero() }) {
		c.leaving = time.Time{}
		return 0
	}
	if c.leaving.IsZero() {
		c.leaving = now
	}
	return now.Sub(c.leaving) + 1
}

// follow keeps one dialer for each address that the target's name has.
func (m *Manager) follow(t *target) {
	if literal, err := netip.ParseAddr(t.Host); err == nil {
		m.setAddresses(t, []netip.Addr{literal})
		return
	}
	var retry backoff
	for {
		lookup, cancel := context.WithTimeout(t.ctx, session.HandshakeTimeout)
		addresses, err := m.Transport.Resolve(lookup, t.Host)
		cancel()
		pause := resolveInterval
		if err == nil {
			m.Problems.Clear(problems.DialFailed, t.name)
			m.setAddresses(t, addresses)
			retry.reset()
		} else if t.ctx.Err() == nil {
			// The old addresses stay in use: DNS may be all that is down.
			m.Problems.Report(problems.DialFailed, t.name, "cannot resolve the peer: "+err.Error()+"; check its name")
			pause = retry.next()
			m.mu.Lock()
			t.tried = true
			m.mu.Unlock()
		}
		select {
		case <-t.ctx.Done():
			return
		case <-time.After(pause):
		case <-t.failed:
			sleep(t.ctx, minBackoff) // one lookup serves many dialers that fail together
		}
	}
}

func (m *Manager) setAddresses(t *target, addresses []netip.Addr) {
	slices.SortFunc(addresses, netip.Addr.Compare)
	m.mu.Lock()
	defer m.mu.Unlock()
	if !t.removed.IsZero() {
		return
	}
	wanted := map[netip.AddrPort]bool{}
	for _, ip := range addresses[:min(len(addresses), maxAddresses)] {
		address := netip.AddrPortFrom(ip.Unmap(), t.Port)
		if wanted[address] = true; t.dialers[address] == nil {
			d := &dialer{manager: m, target: t, address: address}
			d.ctx, d.stop = context.WithCancel(t.ctx)
			t.dialers[address] = d
			m.tasks.Go(d.run)
		}
	}
	for address, d := range t.dialers {
		if !wanted[address] {
			d.dismiss() // a session that still works is left alone
			delete(t.dialers, address)
		}
	}
}
