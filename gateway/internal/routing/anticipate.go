package routing

import (
	"slices"

	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
)

// Anticipating returns the view that we will have once these links of ours are listed at both
// ends. An origin may have that view before we do, so it is the one to judge its packets by.
func (t *Topology) Anticipating(links []linkstate.Link) *Topology {
	unlisted := map[linkstate.Run]bool{}
	for _, link := range links {
		vertex, known := t.known[link.Run()]
		if known && (!lists(t.Self, link.Run()) || !lists(t.all[vertex], t.Self.Run)) {
			unlisted[link.Run()] = true
		}
	}
	if len(unlisted) == 0 {
		return t
	}
	all, back := slices.Clone(t.all), linkstate.Link{ID: t.Self.ID, Instance: t.Self.Instance, Cost: 1}
	relist := func(run linkstate.Run, links []linkstate.Link) {
		gateway := *all[t.known[run]]
		gateway.Links, all[t.known[run]] = links, &gateway
	}
	relist(t.Self.Run, links)
	for run := range unlisted {
		theirs := slices.DeleteFunc(slices.Clone(all[t.known[run]].Links), func(l linkstate.Link) bool { return l.ID == back.ID })
		place, _ := findLink(theirs, back.ID)
		relist(run, slices.Insert(theirs, place, back))
	}
	return Build(t.Self.Run, all)
}
