//go:build bench

package bench

import (
	"strings"
	"testing"
)

func TestTheReportJudgesRepairAndAFullLine(t *testing.T) {
	paths := contestedPaths()
	on := func(path lossyPath, by repairer, lost int, median float64) repairResult {
		return repairResult{Contender: by.title, Path: path, delivery: delivery{Lost: lost, Median: median}}
	}
	r := &results{
		Repair: []repairResult{
			on(paths[0], ibfgwRepairer, 0, 25), on(paths[0], srt, 0, 250), on(paths[0], rist, 3, 200),
			on(paths[1], ibfgwRepairer, 2, 120), on(paths[1], srt, 4, 200), on(paths[1], rist, 1, 250),
			on(paths[2], ibfgwRepairer, 0, 25), on(paths[2], srt, 0, 250),
			{Contender: ibfgwRepairer.title, Path: soloPath, delivery: delivery{Lost: 2, Duplicated: 1}},
		},
		Line: []lineResult{{Limiter: noRate.title}, {Limiter: topRate.title, BigMegabits: 6.5}},
	}
	r.judge()
	report := r.markdown()
	for _, want := range []string{
		"1 × 25 ms at 1%: 0; at most 0, met", "1 × 25 ms at 1%: 0.125×; at most 0.5×, met",
		"1 × 25 ms at 5%: 2; at most 1, **missed**", "1 × 25 ms at 5%: 0.6×; at most 0.5×, **missed**",
		"Lost, 3 × 10 ms at 2%: 2; at most 2, met", "duplicated, 3 × 10 ms at 2%: 1; at most 0, **missed**",
		"with no rate: – s; at most 10 s, **missed**", "top-level rate: 6.5 Mbit/s; at least 6 Mbit/s, met",
	} {
		if !strings.Contains(report, want) {
			t.Errorf("no %q in:\n%s", want, report)
		}
	}
	if strings.Contains(report, "RIST, 1 × 25 ms at 10%") {
		t.Errorf("a target was judged without RIST:\n%s", report)
	}
}

func TestTheReportJudgesGaps(t *testing.T) {
	r := &results{Gaps: []gapResult{
		{Event: "a link silent one way", delivery: delivery{Duplicated: 1, LongestGap: 90}},
		{Event: "returning to the cheap address", Adapted: 21},
	}}
	r.judge()
	report := r.markdown()
	for _, want := range []string{
		"one way: 1; at most 0, **missed**", "one way: 90 ms; at most 200 ms, met",
		"cheap address: 0; at most 0, met", "cheap address: 21 s; at most 20 s, **missed**",
	} {
		if !strings.Contains(report, want) {
			t.Errorf("no %q in:\n%s", want, report)
		}
	}
}
