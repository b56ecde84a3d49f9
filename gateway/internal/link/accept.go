package link

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
)

// Strangers can start handshakes, so their number is bounded, and one host cannot take them all.
const (
	maxPending          = 256
	maxPendingPerSource = 32
)

func (m *Manager) acceptLoop() {
	for {
		raw, err := m.Transport.Accept()
		if err != nil {
			// Out of descriptors, most likely. Some will come free.
			if m.ctx.Err() == nil {
				m.Problems.Report(problems.Limit, "listen", "cannot accept connections: "+err.Error())
			}
			if !sleep(m.ctx, 100*time.Millisecond) {
				return
			}
			continue
		}
		source := underlay.AddrOf(raw.RemoteAddr()).Addr()
		if !m.admit(source) {
			m.Drops.Count(drops.HandshakeLimit)
			_ = raw.Close()
			continue
		}
		m.tasks.Go(func() { m.serve(raw, source) })
	}
}

func (m *Manager) serve(raw net.Conn, source netip.Addr) {
	c, err := m.establish(m.ctx, raw, nil)
	m.mu.Lock()
	host := hostOf(source)
	if m.pending[host]--; m.pending[host] == 0 {
		delete(m.pending, host)
	}
	m.mu.Unlock()

	if err != nil {
		m.Log.WithField("address", source.String()).WithField("reason", err.Error()).Debug("a caller got no session")
	}
	switch {
	case err == nil:
		m.Problems.Clear(problems.Refused, source.String())
		c.run()
	case errors.Is(err, errOurselves), m.ctx.Err() != nil:
	case errors.Is(err, io.EOF):
		m.Drops.Count(drops.HandshakeFailed) // a health check or a port scan, and no news
	default:
		m.Drops.Count(drops.HandshakeFailed)
		m.Problems.Report(problems.Refused, source.String(), "no link with "+source.String()+": "+err.Error())
	}
}

func (m *Manager) admit(source netip.Addr) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	total := 0
	for _, handshakes := range m.pending {
		total += handshakes
	}
	host := hostOf(source)
	if total >= maxPending || m.pending[host] >= maxPendingPerSource {
		return false
	}
	m.pending[host]++
	return true
}

// hostOf counts an IPv6 /64 as one source, since one host can use all of it.
func hostOf(source netip.Addr) netip.Addr {
	if source.Is6() {
		return netip.PrefixFrom(source, 64).Masked().Addr()
	}
	return source
}
