package link

import (
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/session"
)

// The ranges of what can be configured.
const (
	DefaultRepair, MinRepair, MaxRepair = 200 * time.Millisecond, 10 * time.Millisecond, 10 * time.Second
	// MinRate leaves room for more than the probes.
	MinRate, MaxRate = 64_000, 1_000_000_000_000
)

// Limits apply to all links.
type Limits struct {
	// Repair is how long a link may take to get a lost datagram back. Zero turns it off.
	Repair time.Duration
	// Rate is the most that we send on all links together, in bits a second. Zero is no limit.
	Rate uint64
}

// SetLimits replaces the limits. Neighbours hear of them within a second.
func (m *Manager) SetLimits(limits Limits) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.limits = limits
	m.pacer.setRate(limits.Rate)
	m.review()
}

// firstWishes are for a hello, when we do not yet know who will answer.
func (m *Manager) firstWishes(dialled *target) session.Wishes {
	m.mu.Lock()
	defer m.mu.Unlock()
	wishes := session.Wishes{Repair: m.limits.Repair}
	if dialled != nil {
		wishes.Cost, wishes.Rate = dialled.Cost, dialled.Rate
	}
	return wishes
}

// wishesFor returns the lowest of what the targets that lead to the peer ask for. The caller holds the lock.
func (m *Manager) wishesFor(p *peer) session.Wishes {
	wishes := session.Wishes{Repair: m.limits.Repair}
	for t := range p.targets {
		if t.ctx.Err() != nil {
			delete(p.targets, t)
		} else {
			wishes.Cost, wishes.Rate = lowestSet(wishes.Cost, t.Cost), lowestSet(wishes.Rate, t.Rate)
		}
	}
	return wishes
}

func lowestSet[T uint16 | uint64](a, b T) T {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}
