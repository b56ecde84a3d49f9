//go:build bench

package bench

import "fmt"

// target is a goal of the project, set against figures from one run.
type target struct {
	Name  string  `json:"name"`
	Value float64 `json:"value"` // 0 if a figure is lacking, which is a miss
	Bound bound   `json:"bound"`
	Limit float64 `json:"limit"`
	Unit  string  `json:"unit"`
	Met   bool    `json:"met"`
}

type bound string

const (
	atLeast bound = "at least"
	atMost  bound = "at most"
)

func (r *results) expect(name string, value float64, b bound, limit float64, unit string) {
	met := value > 0 && (b == atLeast && value >= limit || b == atMost && value <= limit)
	r.Targets = append(r.Targets, target{name, value, b, limit, unit, met})
}

// judge lists the targets whose parts have all run.
func (r *results) judge() {
	for _, size := range sizes {
		r.judgeRates(size)
	}
	if r.Flows != nil {
		r.expect("New flows at the origin", float64(r.Flows.Sustained.Rate), atLeast, 20_000, "/s")
		r.expect("Peak memory of that origin", r.Flows.PeakMB, atMost, 150, " MB")
	}
	if r.Overload != nil {
		var memory, delay float64
		for _, o := range r.Overload.Loads {
			memory, delay = max(memory, o.PeakMB), max(delay, o.P99)
		}
		r.expect("Resident memory when idle", r.Overload.IdleMB, atMost, 40, " MB")
		r.expect("Peak memory under overload", memory, atMost, 150, " MB")
		r.expect("Short queues: 99th-percentile delay under overload", delay/1000, atMost, 100, " ms")
	}
	if len(r.Transit) == 2 {
		// The same cost, with a tenth allowed for noise.
		r.expect("Transit CPU for a packet, 100,000 groups against 10", ratio(r.Transit[1].CPU, r.Transit[0].CPU), atMost, 1.1, "×")
	}
	if len(r.TCP) == 2 {
		r.expect("TCP against Nebula", ratio(r.TCP[0].Megabits, r.TCP[1].Megabits), atLeast, 1, "×")
	}
}

func (r *results) judgeRates(size int) {
	ours, measured := r.rate(ibfgw, size)
	if !measured {
		return
	}
	name := func(what, peer string) string { return fmt.Sprintf("%s against %s, %d bytes", what, peer, size) }
	rate := float64(ours.Sustained.Rate)
	byTinc, hasTinc := r.rate(tinc, size)
	if byWireGuard, measured := r.rate(wireguard, size); measured && hasTinc {
		best := max(byTinc.Sustained.Rate, byWireGuard.Sustained.Rate)
		r.expect(name("Sustained rate", "the best encrypted peer"), ratio(rate, float64(best)), atLeast, 8, "×")
	}
	if byKernel, measured := r.rate(vxlan, size); measured {
		r.expect(name("Sustained rate", "kernel VXLAN"), ratio(rate, float64(byKernel.Sustained.Rate)), atLeast, 1.5, "×")
	}
	if hasTinc {
		r.expect(name("Median delay at 1,000/s", "tinc"), ratio(ours.Light.Median, byTinc.Light.Median), atMost, 1, "×")
	}
}
