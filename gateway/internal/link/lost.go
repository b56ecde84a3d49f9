package link

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/link/session"
)

// lostMemory is how long we miss a neighbour that we do not dial. It may have left for good.
const lostMemory = 24 * time.Hour

// Lost is a link that was up, and is down.
type Lost struct {
	Name   string
	Since  time.Time
	Reason string
}

// lostLinks is by name, so that it outlasts the neighbour's run.
type lostLinks map[string]Lost

func (l lostLinks) add(lost Lost) {
	if l[lost.Name] = lost; len(l) > control.MaxNeighbours {
		oldest := slices.MinFunc(slices.Collect(maps.Values(l)), func(a, b Lost) int { return a.Since.Compare(b.Since) })
		delete(l, oldest.Name)
	}
}

// Lost returns the links that are missed, by name.
func (m *Manager) Lost() []Lost {
	m.mu.Lock()
	defer m.mu.Unlock()
	dialled := map[string]bool{}
	for _, t := range m.targets {
		for _, d := range t.dialers {
			dialled[d.answerer] = true
		}
	}
	maps.DeleteFunc(m.lost, func(name string, l Lost) bool { return !dialled[name] && time.Since(l.Since) > lostMemory })
	return slices.SortedFunc(maps.Values(m.lost), func(a, b Lost) int { return cmp.Compare(a.Name, b.Name) })
}

// unconfigured reports whether the connection ended because either end took the other out of its config.
func (c *connection) unconfigured() bool {
	return errors.Is(c.Err(), session.Unconfigured) || errors.Is(c.Err(), session.PeersFarewell{Reason: session.Unconfigured})
}
