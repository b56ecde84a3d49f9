package link

import (
	"maps"
	"slices"
	"time"
)

// followMoves dials again at once wherever the host's routes have come to choose another source address.
func (m *Manager) followMoves() {
	// Changes come in bunches, and on a router they never end.
	const settle = 100 * time.Millisecond
	for m.Transport.AwaitMove() && sleep(m.ctx, settle) {
		began := time.Now()
		for _, c := range m.table.Load().connections {
			if !c.Dialled {
				continue
			}
			if source := m.Transport.SourceFor(c.Remote); source.IsValid() && source != c.Local {
				c.MarkOutdated()
			}
		}
		for _, d := range m.dialers() {
			source := m.Transport.SourceFor(d.address)
			m.mu.Lock()
			if source.IsValid() && source != d.source && d.hurry != nil {
				d.hurry()
			}
			m.mu.Unlock()
		}
		sleep(m.ctx, 10*time.Since(began))
	}
}

func (m *Manager) dialers() (all []*dialer) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, t := range m.targets {
		all = slices.AppendSeq(all, maps.Values(t.dialers))
	}
	return all
}
