package sim_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/plan/sim"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// A plan's zeros mean something only if each kind of fault is counted.
func TestCarryCountsFaults(t *testing.T) {
	network := sim.NewNetwork(sim.Line(5))
	group := func(members ...int) *sim.Group { return network.Group(rand.New(rand.NewPCG(1, 1)), 0, members) }
	partsFor := func(members ...int) []ibfproto.Part {
		parts, err := group(members...).Encode(ibfproto.Encoder{})
		if err != nil {
			t.Fatal(err)
		}
		return parts
	}
	for name, c := range map[string]struct {
		parts []ibfproto.Part
		want  sim.Outcome
	}{
		"exact":           {partsFor(1, 3), sim.Outcome{Links: 3, Tested: 1}},
		"a member short":  {partsFor(1), sim.Outcome{Links: 1, Missed: 1}},
		"sent twice":      {slices.Repeat(partsFor(1, 3), 2), sim.Outcome{Links: 6, Duplicates: 2, Tested: 2}},
		"a wrong site":    {partsFor(1, 2, 3), sim.Outcome{Links: 3, Strays: 1, Tested: 1}},
		"past the leaves": {partsFor(1, 3, 4), sim.Outcome{Links: 4, Strays: 2, Tested: 1, FalsePositives: 1}},
	} {
		if got, err := group(1, 3).Carry(c.parts, nil); got != c.want || err != nil {
			t.Errorf("%s: got %+v, %v; want %+v", name, got, err, c.want)
		}
	}
}
