package routing

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
)

// settle decides among the runs that claim one name or address. The first to start keeps it,
// unless another has found it dead. The losers are only those that are known to run beside it.
func settle(claimants []*linkstate.Gateway) (keeper *linkstate.Gateway, losers []*linkstate.Gateway) {
	if len(claimants) == 1 {
		return claimants[0], nil
	}
	type verdict struct {
		run   linkstate.Run
		pulse uint32
	}
	dead := map[verdict]bool{}
	for _, claimant := range claimants {
		for _, rival := range claimant.Terms.Rivals {
			if rival.Dead {
				dead[verdict{rival.Run(), rival.Pulse}] = true
			}
		}
	}
	living := slices.DeleteFunc(slices.Clone(claimants), func(g *linkstate.Gateway) bool { return dead[verdict{g.Run, g.Terms.Pulse}] })
	if len(living) == 0 { // each has missed the other's news, and is about to refute it
		return slices.MinFunc(claimants, seniority), nil
	}
	keeper = slices.MinFunc(living, seniority)
	return keeper, slices.DeleteFunc(living, func(g *linkstate.Gateway) bool {
		return g == keeper || mayBeDead(g, keeper) || mayBeDead(keeper, g)
	})
}

func seniority(a, b *linkstate.Gateway) int {
	return cmp.Or(a.Started.Compare(b.Started), cmp.Compare(a.Instance, b.Instance))
}

// mayBeDead reports whether a run has yet to answer its rival, although it would if it lived.
func mayBeDead(g, rival *linkstate.Gateway) bool {
	return g.Terms.Can.Has(capability.Pulse) && !g.Knows(rival)
}

// findRivals needs our own run to be settled.
func (t *Topology) findRivals(connected []*linkstate.Gateway) {
	ours := map[netip.Addr]bool{}
	for _, prefix := range t.Self.Identity.Addresses {
		ours[prefix.Addr()] = true
	}
	isOurs := func(prefix netip.Prefix) bool { return ours[prefix.Addr()] }
	for _, gateway := range connected {
		if gateway != t.Self && (gateway.ID == t.Self.ID || slices.ContainsFunc(gateway.Identity.Addresses, isOurs)) {
			t.Rivals = append(t.Rivals, gateway)
		}
		if link, listed := linkWith(gateway, t.Self.ID); listed {
			if _, known := t.known[link.Run()]; !known {
				t.Namesakes = append(t.Namesakes, link.Run())
			}
		}
	}
}

// Supplanted reports whether a run lists a neighbour that has linked with another of its name.
// One that lives soon notices that.
func (t *Topology) Supplanted(run *linkstate.Gateway) bool {
	return slices.ContainsFunc(run.Links, func(link linkstate.Link) bool {
		neighbour := t.Find(link.ID)
		if neighbour == nil {
			return false
		}
		back, listed := linkWith(neighbour, run.ID)
		return listed && back.Instance != run.Instance
	})
}
