package linkstate

import (
	"slices"
	"sync/atomic"
)

// roster is one group's members. A change takes constant time, unless a reader has borrowed them since the last.
type roster struct {
	members []Member
	places  map[listing]int // nil while a search is as quick
	lent    atomic.Bool
}

const maxSearched = 16

// lend returns members that will not change. The roster may be nil.
func (r *roster) lend() []Member {
	if r == nil {
		return nil
	}
	r.lent.Store(true)
	return slices.Clip(r.members)
}

func (r *roster) find(at listing) (place int, listed bool) {
	if r.places != nil {
		place, listed = r.places[at]
		return place, listed
	}
	place = slices.IndexFunc(r.members, func(m Member) bool { return m.listing == at })
	return place, place >= 0
}

// set removes a member whose filter is empty.
func (r *roster) set(member Member) {
	if place, listed := r.find(member.listing); listed {
		if r.lent.Swap(false) {
			r.members = slices.Clone(r.members)
		}
		last := len(r.members) - 1
		r.members[place], r.members = r.members[last], r.members[:last]
		if delete(r.places, member.listing); place < last && r.places != nil {
			r.places[r.members[place].listing] = place
		}
	}
	if member.Filter.Empty() {
		return
	}
	if r.members = append(r.members, member); r.places != nil {
		r.places[member.listing] = len(r.members) - 1
	} else if len(r.members) > maxSearched {
		r.places = make(map[listing]int, len(r.members))
		for place, m := range r.members {
			r.places[m.listing] = place
		}
	}
}
