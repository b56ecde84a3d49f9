//go:build bench

package bench

import (
	"strings"
	"testing"
)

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

func TestTheMedianOfAnEvenNumberFavoursNeitherSide(t *testing.T) {
	if got := spreadOf(1.5, 0.5, 4, 0.75); got != (spread{1.125, 0.5, 4}) {
		t.Errorf("got %+v", got)
	}
}

func TestTheReportSetsUsAgainstTheReleasedVersion(t *testing.T) {
	r := &results{}
	add := func(c contender, size, rate int, delay float64) {
		r.Rates = append(r.Rates, rateResult{Contender: c.title, Size: size, Light: trial{Median: delay}, search: search{Sustained: trial{Rate: rate}}})
	}
	add(released, bigDatagram, 100, 200)
	add(ibfgw, bigDatagram, 96, 300)
	add(released, smallDatagram, 100, 200)
	add(ibfgw, smallDatagram, 94, 100)
	r.judge()
	for _, want := range []string{
		"rate against the released version, 1200 bytes: 0.96×; at least 0.95×, met",
		"rate against the released version, 64 bytes: 0.94×; at least 0.95×, **missed**",
		"delay at 1,000/s against the released version, 1200 bytes: 1.5×",
		"delay at 1,000/s against the released version, 64 bytes: 0.5×",
	} {
		if report := r.markdown(); !strings.Contains(report, want) {
			t.Errorf("no %q in:\n%s", want, report)
		}
	}
}
