//go:build bench

package bench

import (
	"fmt"
	"slices"
)

func (r *results) repairTables(p *page) {
	var contested, solo [][]string
	for _, m := range r.Repair {
		row := []string{
			fmt.Sprint(m.Path, ", ", m.Contender), m.losses(), count(m.Reordered) + " / " + count(m.Duplicated), m.delays(), fmt.Sprintf("%.2f×", m.LinkBytes),
		}
		if m.Path == soloPath {
			solo = append(solo, row)
		} else {
			contested = append(contested, row)
		}
	}
	const columns = "hops, each way | lost | reordered / duplicated | delay, median / p99, ms | link bytes"
	title := func(path lossyPath) string {
		return fmt.Sprintf("Lossy paths: %s datagrams of %d bytes a second", count(path.Rate), path.Size)
	}
	p.table(title(contestedPaths()[0]), columns, contested)
	if slices.ContainsFunc(r.Repair, func(m repairResult) bool { return m.Path.Hops > 1 && m.Contender != ibfgwRepairer.title }) {
		p.WriteString("\nOver several hops, SRT and RIST run from end to end, on one line with the delay and the loss of them all.\n")
	}
	p.table(title(soloPath), columns, solo)
}

func (r *results) repairBy(by repairer, path lossyPath) (m repairResult, measured bool) {
	at := slices.IndexFunc(r.Repair, func(m repairResult) bool { return m.Contender == by.title && m.Path == path })
	if at < 0 {
		return m, false
	}
	return r.Repair[at], true
}

func (r *results) judgeRepair() {
	for _, path := range contestedPaths() {
		ours, haveOurs := r.repairBy(ibfgwRepairer, path)
		bySRT, haveSRT := r.repairBy(srt, path)
		byRIST, haveRIST := r.repairBy(rist, path)
		if haveOurs && haveSRT && haveRIST {
			const against = " against the better of SRT and RIST, "
			r.expectCount(fmt.Sprint("Lost", against, path), min(bySRT.Lost, byRIST.Lost), ours.Lost)
			r.expect(fmt.Sprint("Median delay", against, path), atMost, 0.5, "×", ratio(ours.Median, min(bySRT.Median, byRIST.Median)))
		}
	}
	if ours, measured := r.repairBy(ibfgwRepairer, soloPath); measured {
		r.expectCount(fmt.Sprint("Lost, ", soloPath), 2, ours.Lost)
		r.expectCount(fmt.Sprint("Reordered or duplicated, ", soloPath), 0, ours.Reordered+ours.Duplicated)
		r.expect(fmt.Sprint("99th-percentile delay, ", soloPath), atMost, 150, " ms", ours.P99)
		r.expect(fmt.Sprint("Link bytes for a byte of payload, ", soloPath), atMost, 1.2, "×", ours.LinkBytes)
	}
}
