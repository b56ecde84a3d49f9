// Package unreported keeps the streams of the gateway's own host when a firewall drops IGMP or MLD.
// It compares the kernel's tables with the reports that have come. It does no I/O and reads no clock.
package unreported

import (
	"maps"
	"net/netip"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
)

const (
	// A report for a new join may still be on its way, so it takes this many looks to stand in for one, and more to blame a firewall.
	standInAfter, blameAfter = 2, 3
	// maxGroups has room for all that both of the device's routers can hold.
	maxGroups = 100_000
)

// Joins is not safe for concurrent use. The zero value is ready.
type Joins struct {
	reported map[netip.Addr]time.Time
	missing  map[netip.Addr]missing
}

type missing struct {
	filter interest.Filter
	looks  int
}

// Reported notes that the kernel has spoken of a group.
func (j *Joins) Reported(group netip.Addr, now time.Time) {
	if j.reported == nil {
		j.reported = map[netip.Addr]time.Time{}
	}
	if _, known := j.reported[group]; known || len(j.reported) < maxGroups {
		j.reported[group] = now
	}
}

// Filter returns what the host wants of a group without having said so.
func (j *Joins) Filter(group netip.Addr) interest.Filter {
	if m := j.missing[group]; m.looks >= standInAfter {
		return m.filter
	}
	return interest.Filter{}
}

// Look takes in the kernel's joins, each of which is reported once in a round if nothing is in the way.
// It returns the groups whose Filter may have changed, and those for which a firewall is to blame.
func (j *Joins) Look(joined map[netip.Addr]interest.Filter, round time.Duration, now time.Time) (changed, blocked []netip.Addr) {
	before := j.missing
	j.missing = map[netip.Addr]missing{}
	for group, filter := range joined {
		last, wasReported := j.reported[group]
		if wasReported && now.Sub(last) <= round || len(j.missing) >= maxGroups {
			continue
		}
		m := missing{filter, before[group].looks + 1}
		if wasReported {
			m.looks = max(m.looks, standInAfter) // its last report is about to lapse
		}
		if j.missing[group] = m; before[group].looks < standInAfter || !filter.Equal(before[group].filter) {
			changed = append(changed, group)
		}
		if m.looks >= blameAfter {
			blocked = append(blocked, group)
		}
	}
	for group := range before {
		if _, still := j.missing[group]; !still {
			changed = append(changed, group)
		}
	}
	maps.DeleteFunc(j.reported, func(_ netip.Addr, last time.Time) bool { return now.Sub(last) > round })
	return changed, blocked
}
