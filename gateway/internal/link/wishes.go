package link

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/session"
	"github.com/ibfgw/ibfgw/internal/graph"
)

// The ranges of what can be configured.
const (
	DefaultRepair = 200 * time.Millisecond
	MinRepair     = 10 * time.Millisecond
	MaxRepair     = 10 * time.Second
	// MinRate leaves room for more than the probes.
	MinRate = 64_000
	MaxRate = 1_000_000_000_000
)

// Limits apply to all links.
type Limits struct {
	// Repair is how long a link may take to get a lost datagram back. Zero turns it off.
	Repair time.Duration
	// Rate is the most that we send on all links together, in bits a second. Zero is no limit.
	Rate uint64
	// TCP lets datagrams take a link's TCP connection where UDP does not work.
	TCP bool
}

// SetLimits replaces the limits.
func (m *Manager) SetLimits(limits Limits) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.limits = limits
	m.pacer.setRate(limits.Rate)
	m.review()
}

// wishesOf returns the lowest of what some targets ask for. The caller holds the lock.
func (m *Manager) wishesOf(targets ...*target) session.Wishes {
	wishes := session.Wishes{Repair: m.limits.Repair, TCP: m.limits.TCP}
	for _, t := range targets {
		if t != nil {
			wishes.Cost, wishes.Rate = lowestSet(wishes.Cost, t.Cost), lowestSet(wishes.Rate, t.Rate)
		}
	}
	return wishes
}

// firstWishes are for a hello, when we do not yet know who will answer.
func (m *Manager) firstWishes(dialled *target) session.Wishes {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.wishesOf(dialled)
}

// wishesFor goes by the target that we dialled. For a caller it goes by ours for its address, or else by all that lead to it.
// The caller holds the lock.
func (m *Manager) wishesFor(c *connection, now time.Time) session.Wishes {
	if c.target != nil {
		wishes := m.wishesOf(c.target)
		if m.leavingFor(c, now) > 0 {
			wishes.Cost = graph.LastResort
		}
		return wishes
	}
	maps.DeleteFunc(c.peer.targets, func(t *target, _ struct{}) bool { return !t.removed.IsZero() })
	targets := slices.Collect(maps.Keys(c.peer.targets))
	if i := slices.IndexFunc(targets, func(t *target) bool { return t.leadsTo(c.Remote.Addr()) }); i >= 0 {
		return m.wishesOf(targets[i])
	}
	return m.wishesOf(targets...)
}

// agree applies the lower of what the two ends wish. The caller holds the manager's lock.
func (c *connection) agree(ours session.Wishes) {
	c.wishes = ours
	c.SetWishes(ours)
	theirs := c.Facts().Theirs
	c.traffic.mu.Lock()
	defer c.traffic.mu.Unlock()
	c.channel.SetDeadline(min(ours.Repair, theirs.Repair))
	c.channel.AllowStream(ours.TCP && theirs.TCP)
	if c.rate = lowestSet(ours.Rate, theirs.Rate); c.rate != 0 {
		c.rate = min(max(c.rate, MinRate), MaxRate)
	}
	c.channel.SetRate(lowestSet(c.rate, c.manager.limits.Rate))
}

// addressCost is the same at both ends. The caller holds the manager's lock.
func (c *connection) addressCost() uint16 {
	diallers, acceptors := c.wishes.Cost, c.Facts().Theirs.Cost
	if !c.Dialled {
		diallers, acceptors = acceptors, diallers
	}
	return cmp.Or(diallers, acceptors, DefaultCost)
}

func lowestSet[T uint16 | uint64](a, b T) T {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}
