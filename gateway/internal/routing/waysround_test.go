package routing

import (
	"testing"

	"pgregory.net/rapid"
)

// The model is each origin's own search, once we refuse transit.
func TestWaysRoundAreThoseThatOriginsFind(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		all := newGateways(rapid.IntRange(2, 8).Draw(t, "size"))
		for i, g := range all {
			g.Terms.Policy.NoTransit = i > 0 && rapid.IntRange(0, 2).Draw(t, "refuses") == 0
			for j := range i {
				if rapid.IntRange(0, 2).Draw(t, "linked") == 0 {
					all.link(i+1, j+1, 1)
				}
			}
		}
		ours := Build(all[0].Run, all)
		ways := ours.WaysRound()
		for _, origin := range ours.Gateways[1:] {
			all[0].Terms.Policy.NoTransit = false
			with := Build(origin.Run, all)
			all[0].Terms.Policy.NoTransit = true
			without := Build(origin.Run, all)
			for vertex, target := range with.Gateways {
				if vertex == 0 || target == origin {
					continue
				}
				found := without.paths.Reaches(vertex)
				moved := found && with.paths.Cost[vertex] != without.paths.Cost[vertex]
				if ways.Join(origin.ID, target.ID) != found || ways.None && moved || ways.All && with.paths.Reaches(vertex) && !found {
					t.Fatalf("%v finds a way round to %v: %t, and we believe %+v", origin.ID, target.ID, found, ways)
				}
			}
		}
	})
}
