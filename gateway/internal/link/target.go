package link

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/session"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
)

// DefaultCost is the cost of a link for which neither end has configured one.
const DefaultCost = 10

// Target is a peer to dial. A name stands for all of its addresses.
type Target struct {
	Host string
	Port uint16
	Cost uint16 // not zero
	Rate uint64 // bits a second, each way; zero is no limit
}

func (t Target) String() string { return net.JoinHostPort(t.Host, strconv.Itoa(int(t.Port))) }

const (
	resolveInterval = 5 * time.Second
	// maxAddresses bounds the dialling that one DNS answer can cause.
	maxAddresses = 256
)

// target is a Target at work. The manager's lock guards Cost, Rate and dialers.
type target struct {
	Target
	name    string
	ctx     context.Context // its sessions end with it
	remove  context.CancelCauseFunc
	failed  chan struct{} // a dial failed, so the name may have moved
	dialers map[netip.AddrPort]*dialer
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
			t.remove(session.Unconfigured)
			delete(m.targets, name)
		}
	}
	m.review()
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
			d.stop() // a session that still works is left alone
			delete(t.dialers, address)
		}
	}
}
