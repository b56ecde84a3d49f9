package linkstate

import (
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
)

// Member is a run whose site wants a group.
type Member struct {
	Run
	Filter interest.Filter

	listing
}

// listing is where a member is announced. A run that is forgotten and learnt again has a new tenure.
type listing struct {
	tenure uint32
	page   slot
}

// Members returns who wants the group, reachable or not. Do not change the result.
func (d *Database) Members(group netip.Addr) []Member {
	d.members.mu.RLock()
	defer d.members.mu.RUnlock()
	return d.members.byGroup[group].lend()
}

// Groups returns every group that has a member, in order.
func (d *Database) Groups() []netip.Addr {
	d.members.mu.RLock()
	groups := make([]netip.Addr, 0, len(d.members.byGroup))
	for group := range d.members.byGroup {
		groups = append(groups, group)
	}
	d.members.mu.RUnlock()
	slices.SortFunc(groups, netip.Addr.Compare)
	return groups
}

// TakeChangedGroups returns the groups whose members have changed since the last call.
func (d *Database) TakeChangedGroups() []netip.Addr {
	d.members.mu.Lock()
	defer d.members.mu.Unlock()
	changed := slices.Collect(maps.Keys(d.members.changed))
	d.members.changed = nil
	return changed
}

// memberIndex turns the pages of groups inside out.
type memberIndex struct {
	mu      sync.RWMutex
	byGroup map[netip.Addr]*roster
	changed map[netip.Addr]struct{}
}

// replace applies the difference between a page's old entries and its new ones.
func (x *memberIndex) replace(run Run, at listing, before, entries []groupEntry) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, entry := range before {
		if _, stays := findGroup(entries, entry.Group); !stays {
			x.set(entry.Group, Member{Run: run, listing: at})
		}
	}
	for _, entry := range entries {
		if i, was := findGroup(before, entry.Group); !was || !before[i].filter().Equal(entry.filter()) {
			x.set(entry.Group, Member{Run: run, Filter: entry.filter(), listing: at})
		}
	}
}

func findGroup(entries []groupEntry, group netip.Addr) (int, bool) {
	return slices.BinarySearchFunc(entries, group, func(e groupEntry, group netip.Addr) int { return e.Group.Compare(group) })
}

// set removes a member whose filter is empty.
func (x *memberIndex) set(group netip.Addr, member Member) {
	if x.changed == nil {
		x.changed = map[netip.Addr]struct{}{}
	}
	x.changed[group] = struct{}{}
	r := x.byGroup[group]
	if r == nil {
		r = new(roster)
		x.byGroup[group] = r
	}
	if r.set(member); len(r.members) == 0 {
		delete(x.byGroup, group)
	}
}
