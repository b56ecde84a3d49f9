//go:build bench

package bench

import "testing"

func TestATargetIsTheMedianOfRatiosWithinRounds(t *testing.T) {
	r := &results{}
	add := func(c contender, rates ...int) {
		for round, rate := range rates {
			r.Rates = append(r.Rates, rateResult{Contender: c.title, Size: bigDatagram, Round: round, search: search{Sustained: trial{Rate: rate}}})
		}
	}
	// The medians alone, 140 and 80, would meet the target. The last round has no rival.
	add(ibfgw, 140, 100, 400, 900)
	add(vxlan, 100, 80, 50)
	if r.judge(); len(r.Targets) != 1 || r.Targets[0].spread != (spread{1.4, 1.25, 8}) || r.Targets[0].Met {
		t.Errorf("got %+v", r.Targets)
	}
}
