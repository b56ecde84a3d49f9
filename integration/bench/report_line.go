//go:build bench

package bench

import "fmt"

func (r *results) lineTable(p *page) {
	var rows [][]string
	for _, m := range r.Line {
		rows = append(rows, []string{m.Limiter, m.Small.losses(), m.Small.delays(), figure(m.BigMegabits), fmt.Sprintf("%.2f×", m.LinkBytes), figure(m.Congested)})
	}
	p.table("A full line of 8 Mbit/s: 100 small datagrams a second beside a stream of 21 Mbit/s",
		"ibfgw with | small, lost | small, delay, median / p99, ms | big, Mbit/s of payload | link bytes | `congested` after, s", rows)
}

func (r *results) judgeLine() {
	for _, m := range r.Line {
		name := func(what string) string { return what + ", on a full line with " + m.Limiter }
		if m.Limiter == noRate.title {
			r.expect(name("Bytes offered for a byte of payload"), atMost, 1.25, "×", m.LinkBytes)
			r.expect(name("Time until status says `congested`"), atMost, 10, " s", m.Congested)
			continue
		}
		r.expectCount(name("Lost of the small stream"), 0, m.Small.Lost)
		r.expect(name("99th-percentile delay of the small stream"), atMost, 25, " ms", m.Small.P99)
		// Headers and the small stream leave the big one's payload 88% of the rate.
		r.expect(name("Payload of the big stream"), atLeast, 0.8*rateMegabits, " Mbit/s", m.BigMegabits)
	}
}
