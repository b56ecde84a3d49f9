//go:build bench

package bench

import "fmt"

// target is a goal of the project, set against figures from one run.
type target struct {
	Name   string  `json:"name"`
	spread         // 0 if a figure is lacking, which is a miss
	Bound  bound   `json:"bound"`
	Limit  float64 `json:"limit"`
	Unit   string  `json:"unit"`
	Met    bool    `json:"met"`
}

// comparison is a ratio that is shown, and not judged.
type comparison struct {
	Name string `json:"name"`
	spread
}

type bound string

const (
	atLeast bound = "at least"
	atMost  bound = "at most"
)

// expect judges the median of the values, if there are any.
func (r *results) expect(name string, b bound, limit float64, unit string, values ...float64) {
	if len(values) == 0 {
		return
	}
	s := spreadOf(values...)
	met := s.Median > 0 && (b == atLeast && s.Median >= limit || b == atMost && s.Median <= limit)
	r.Targets = append(r.Targets, target{name, s, b, limit, unit, met})
}

// datagrams is the unit of a target that is a count, where 0 is a figure like any other.
const datagrams = "datagrams"

func (r *results) expectCount(name string, most, value int) {
	r.Targets = append(r.Targets, target{name, spreadOf(float64(value)), atMost, float64(most), datagrams, value <= most})
}

// judge lists the targets whose parts have all run.
func (r *results) judge() {
	for _, size := range sizes {
		r.judgeRates(size)
	}
	if r.Bursts != nil {
		r.expect("Uplink bytes for bursts of fifty 100-byte datagrams, in single frames", atMost, 2, "×", r.Bursts.Uplink)
	}
	if r.Flows != nil {
		r.expect("New flows at the origin", atLeast, 20_000, "/s", float64(r.Flows.Sustained.Rate))
		r.expect("Peak memory of that origin", atMost, 150, " MB", r.Flows.PeakMB)
	}
	if r.Overload != nil {
		var memory, delay float64
		for _, o := range r.Overload.Loads {
			memory, delay = max(memory, o.PeakMB), max(delay, o.P99)
		}
		r.expect("Resident memory when idle", atMost, 40, " MB", r.Overload.IdleMB)
		r.expect("Peak memory under overload", atMost, 150, " MB", memory)
		r.expect("Short queues: 99th-percentile delay under overload", atMost, 100, " ms", delay/1000)
	}
	if len(r.Transit) == 2 {
		// The same cost, with a tenth allowed for noise.
		r.expect("Transit CPU for a packet, 100,000 groups against 10", atMost, 1.1, "×", ratio(r.Transit[1].CPU, r.Transit[0].CPU))
	}
	if len(r.TCP) == 2 {
		r.expect("TCP against Nebula", atLeast, 1, "×", ratio(r.TCP[0].Megabits, r.TCP[1].Megabits))
	}
	r.judgeRepair()
	r.judgeLine()
	r.judgeGaps()
	r.judgeProtect()
}

func (r *results) judgeRates(size int) {
	ours, byTinc := r.series(ibfgw, size), r.series(tinc, size)
	name := func(what, peer string) string { return fmt.Sprintf("%s against %s, %d bytes", what, peer, size) }
	overVXLAN := map[int]float64{bigDatagram: 2.5, smallDatagram: 4}[size]
	r.expect(name("Sustained rate", "the best encrypted peer"), atLeast, 15, "×", ours.ratios(sustainedRate, byTinc, r.series(wireguard, size))...)
	r.expect(name("Sustained rate", "kernel VXLAN"), atLeast, overVXLAN, "×", ours.ratios(sustainedRate, r.series(vxlan, size))...)
	r.expect(name("Sustained rate in single frames", "kernel VXLAN"), atLeast, overVXLAN, "×",
		r.series(onFrames(ibfgw), size).ratios(sustainedRate, r.series(onFrames(vxlan), size))...)
	r.expect(fmt.Sprintf("Median delay at 1,000/s, %d bytes", size), atMost, 150, " µs", ours.figures(lightDelay)...)
	r.expect(name("Median delay at 1,000/s", "tinc"), atMost, 1, "×", ours.ratios(lightDelay, byTinc)...)

	r.expect(name("Sustained rate with seal", "without"), atLeast, 0.85, "×", r.series(ibfgwSealed, size).ratios(sustainedRate, ours)...)

	// No slower, with a twentieth allowed for noise.
	asReleased := r.series(released, size)
	r.expect(name("Sustained rate", "the released version"), atLeast, 0.95, "×", ours.ratios(sustainedRate, asReleased)...)
	if ratios := ours.ratios(lightDelay, asReleased); len(ratios) > 0 {
		r.Comparisons = append(r.Comparisons, comparison{name("Median delay at 1,000/s", "the released version"), spreadOf(ratios...)})
	}
}
