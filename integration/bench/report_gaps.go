//go:build bench

package bench

import "slices"

func (r *results) gapTable(p *page) {
	var rows [][]string
	for _, m := range r.Gaps {
		rows = append(rows, []string{m.Event, m.losses(), count(m.Reordered) + " / " + count(m.Duplicated), figure(m.LongestGap), figure(m.Adapted)})
	}
	p.table("What befalls a stream of "+count(gapRate)+" datagrams a second", "event | lost | reordered / duplicated | longest gap, ms | took, s", rows)
}

func (r *results) judgeGaps() {
	for _, e := range events {
		at := slices.IndexFunc(r.Gaps, func(m gapResult) bool { return m.Event == e.title })
		if at < 0 {
			continue
		}
		m := r.Gaps[at]
		if e.whole {
			r.expectCount("Lost or duplicated, "+e.title, 0, m.Lost+m.Duplicated)
		}
		if e.gap > 0 {
			r.expect("Longest gap, "+e.title, atMost, milliseconds(e.gap), " ms", m.LongestGap)
		}
		if e.within > 0 {
			r.expect("Time for "+e.title, atMost, e.within.Seconds(), " s", m.Adapted)
		}
	}
}
