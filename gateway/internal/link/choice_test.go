package link

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestTheChoiceIsUsableCurrentAndElseByLot(t *testing.T) {
	for name, test := range map[string]struct {
		candidates []candidate
		want       int
	}{
		"nothing":                  {nil, none},
		"nothing usable":           {[]candidate{{rank: 1}}, none},
		"the lower lot":            {[]candidate{{rank: 2, fitness: sound}, {rank: 1, fitness: sound}}, 1},
		"usable before the lot":    {[]candidate{{rank: 1}, {rank: 2, fitness: sound}}, 1},
		"current before the lot":   {[]candidate{{rank: 1, fitness: sound, outdated: true}, {rank: 2, fitness: sound}}, 1},
		"cheap before the lot":     {[]candidate{{rank: 1, cost: 50, fitness: sound}, {rank: 2, cost: 10, fitness: sound}}, 1},
		"sound before cheap":       {[]candidate{{cost: 50, fitness: sound}, {cost: 10, fitness: faltering}}, 0},
		"anything before a detour": {[]candidate{{fitness: detoured}, {cost: 10, outdated: true, fitness: faltering}}, 1},
		"outdated before nothing":  {[]candidate{{rank: 2, fitness: sound, outdated: true}, {rank: 1}}, 0},
	} {
		if got := choose(test.candidates); got != test.want {
			t.Errorf("%s: chose %d, want %d", name, got, test.want)
		}
	}
}

// The two ends list their connections in different orders.
func TestBothEndsChooseAlike(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ours := make([]candidate, rapid.IntRange(1, maxConnections).Draw(t, "connections"))
		for i := range ours {
			ours[i] = candidate{rank: uint64(i), fitness: fitness(rapid.IntRange(1-min(i, 1), int(sound)).Draw(t, "fitness")), cost: rapid.Uint16Range(1, 3).Draw(t, "cost"), outdated: rapid.Bool().Draw(t, "outdated")}
		}
		theirs := rapid.Permutation(ours).Draw(t, "order")
		if a, b := ours[choose(ours)], theirs[choose(theirs)]; a != b {
			t.Fatalf("one end chose %+v, and the other %+v", a, b)
		}
	})
}

func TestAConnectionRetiresOnlyOnceAnotherHasTakenOver(t *testing.T) {
	now := time.Now()
	ago := func(seconds int) time.Time { return now.Add(-time.Duration(seconds) * time.Second) }
	proven := candidate{rank: 5, fitness: sound, upSince: ago(60), lastProbe: now}
	for name, test := range map[string]struct {
		spare, serving candidate
		want           bool
	}{
		"a worse one":                  {candidate{rank: 9, began: ago(2)}, proven, true},
		"a better one, still probing":  {candidate{rank: 1, began: ago(2)}, proven, false},
		"a better one that never woke": {candidate{rank: 1, began: ago(11)}, proven, true},
		"a better one that falters":    {candidate{rank: 1, fitness: faltering, began: ago(60)}, proven, false},
		"beside one that is just up":   {candidate{rank: 9, began: ago(60)}, candidate{rank: 5, fitness: sound, upSince: now, lastProbe: now}, false},
		"beside one that may be dead":  {candidate{rank: 9, began: ago(2)}, candidate{rank: 5, fitness: sound, upSince: ago(60), lastProbe: ago(3)}, false},
	} {
		if got := test.spare.redundant(test.serving, now); got != test.want {
			t.Errorf("%s: redundant is %v", name, got)
		}
	}
}
