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

	page slot
}

// Members returns who wants the group, reachable or not. Do not change the result.
func (d *Database) Members(group netip.Addr) []Member {
	d.members.mu.RLock()
	defer d.members.mu.RUnlock()
	return d.members.byGroup[group]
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

// memberIndex turns the pages of groups inside out. Each group's list is immutable, so a join
// copies one list and not the index. Only a flow that is new to its origin looks here.
type memberIndex struct {
	mu      sync.RWMutex
	byGroup map[netip.Addr][]Member
	changed map[netip.Addr]struct{}
}

// replace applies the difference between a page's old record and its new entries.
func (x *memberIndex) replace(run Run, old record, entries []groupEntry, page slot) {
	before, _ := readGroups(old) // it was read without fault when it was stored
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, entry := range before {
		if _, stays := findGroup(entries, entry.Group); !stays {
			x.set(entry.Group, Member{Run: run, page: page})
		}
	}
	for _, entry := range entries {
		if i, was := findGroup(before, entry.Group); !was || !before[i].filter().Equal(entry.filter()) {
			x.set(entry.Group, Member{Run: run, Filter: entry.filter(), page: page})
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
	members := make([]Member, 0, len(x.byGroup[group])+1)
	for _, other := range x.byGroup[group] {
		if other.Run != member.Run || other.page != member.page {
			members = append(members, other)
		}
	}
	if !member.Filter.Empty() {
		members = append(members, member)
	}
	if len(members) == 0 {
		delete(x.byGroup, group)
	} else {
		x.byGroup[group] = members
	}
}
