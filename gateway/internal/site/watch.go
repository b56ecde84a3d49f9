package site

import (
	"cmp"
	"context"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
)

// Sighting is a multicast flow, and what became of it.
type Sighting struct {
	Source, Group netip.Addr
	Port          uint16   // zero unless it is whole UDP
	From          string   // a port; empty for the overlay
	To            []string // ports
	Drop          drops.Reason
}

// maxSightings is for each Watch.
const maxSightings = 256

// watchers collect verdicts. While there is none, they cost a verdict one load.
type watchers struct {
	present atomic.Int32
	mu      sync.Mutex
	all     []*watcher
}

type watcher struct {
	group netip.Addr
	seen  map[sightingKey]Sighting
}

type sightingKey struct {
	source      netip.Addr
	destination netip.AddrPort
	from        *port
}

// Watch returns the flows to a group, or with the zero address to any, that come before the context ends.
func (s *Site) Watch(ctx context.Context, group netip.Addr) []Sighting {
	w, all := &watcher{group, map[sightingKey]Sighting{}}, &s.watchers
	all.mu.Lock()
	all.all = append(all.all, w)
	all.present.Add(1)
	all.mu.Unlock()

	<-ctx.Done()
	all.mu.Lock()
	defer all.mu.Unlock()
	all.all = slices.DeleteFunc(all.all, func(other *watcher) bool { return other == w })
	all.present.Add(-1)
	return slices.SortedFunc(maps.Values(w.seen), func(a, b Sighting) int {
		return cmp.Or(a.Group.Compare(b.Group), a.Source.Compare(b.Source), cmp.Compare(a.Port, b.Port), cmp.Compare(a.From, b.From))
	})
}

func (s *Site) showWatchers(v *verdict, from *port) {
	all, flow := &s.watchers, &v.flow
	if all.present.Load() == 0 || !flow.Destination.IsMulticast() {
		return
	}
	var udpPort uint16
	if flow.Protocol == protocolUDP {
		udpPort = flow.DestinationPort
	}
	key := sightingKey{flow.Source, netip.AddrPortFrom(flow.Destination, udpPort), from}
	all.mu.Lock()
	defer all.mu.Unlock()
	for _, w := range all.all {
		if _, known := w.seen[key]; known || len(w.seen) >= maxSightings || w.group.IsValid() && w.group != flow.Destination {
			continue
		}
		sighting := Sighting{Source: flow.Source, Group: flow.Destination, Port: udpPort, From: from.name, Drop: v.drop}
		for _, to := range v.deliveries {
			sighting.To = append(sighting.To, s.ports[to.port].name)
		}
		w.seen[key] = sighting
	}
}
