//go:build bench

package bench

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// page is Markdown in the making.
type page struct{ strings.Builder }

// table leaves out a table with no rows. Its columns are separated by " | ".
func (p *page) table(title, columns string, rows [][]string) {
	if len(rows) == 0 {
		return
	}
	fmt.Fprintf(p, "\n## %s\n\n| %s |\n|---|%s\n", title, columns, strings.Repeat("--:|", len(rows[0])-1))
	for _, row := range rows {
		fmt.Fprintf(p, "| %s |\n", strings.Join(row, " | "))
	}
}

// figure rounds to three digits, which is more than a rerun reproduces. Zero is no figure.
func figure(value float64) string {
	if value <= 0 {
		return "–"
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', 3, 64), 64)
	return humanize.Commaf(rounded)
}

func (s spread) format(unit string) string {
	if s.Lowest == s.Highest {
		return figure(s.Median) + unit
	}
	return fmt.Sprintf("%s%s (%s to %s)", figure(s.Median), unit, figure(s.Lowest), figure(s.Highest))
}

func (t target) againstLimit() string {
	if t.Unit == datagrams {
		return fmt.Sprintf("%s; %s %s", count(int(t.Median)), t.Bound, count(int(t.Limit)))
	}
	return fmt.Sprintf("%s; %s %s%s", t.format(t.Unit), t.Bound, figure(t.Limit), t.Unit)
}

func count(value int) string { return humanize.Comma(int64(value)) }

func delays(t trial) string { return figure(math.Round(t.Median)) + " / " + figure(math.Round(t.P99)) }

// limit says why the next higher rate failed.
func (s search) limit() string {
	switch {
	case s.Failed.Rate == 0:
		return "not reached"
	case s.Failed.Delivered >= 0.99:
		return figure(float64(s.Failed.Rate)) + " (sender)"
	}
	return figure(float64(s.Failed.Rate)) + " (loss)"
}

func (r *results) markdown() string {
	var p page
	m := r.Machine
	fmt.Fprintf(&p, "# Benchmark of %s\n\n%s, %d cores, %.0f GB. The run took %.0f s, and %.2f cores were busy before it.\n%s.\n",
		r.Started.Format(time.DateOnly), m.CPU, m.Cores, m.MemoryGB, r.Seconds, m.Busy, strings.Join(m.Versions, ", "))
	if r.Quick {
		p.WriteString("\n**A quick run: its trials are too short for the figures to mean anything.**\n")
	}
	if len(r.Broken) > 0 {
		fmt.Fprintf(&p, "\n**These parts broke, and have no figures: %s.**\n", strings.Join(r.Broken, ", "))
	}
	for _, size := range sizes {
		r.rateTable(&p, size)
	}
	r.gatewayTables(&p)

	var rows [][]string
	for _, t := range r.TCP {
		rows = append(rows, []string{t.Contender, figure(t.Megabits), count(t.Retransmits)})
	}
	p.table("TCP between two linked sites", "overlay | Mbit/s | retransmits", rows)
	r.repairTables(&p)
	r.lineTable(&p)
	r.gapTable(&p)
	r.protectTable(&p)

	if len(r.Targets) > 0 {
		p.WriteString("\n## Targets\n\n")
	}
	for _, t := range r.Targets {
		verdict := "**missed**"
		if t.Met {
			verdict = "met"
		}
		fmt.Fprintf(&p, "- %s: %s, %s\n", t.Name, t.againstLimit(), verdict)
	}
	for _, c := range r.Comparisons {
		fmt.Fprintf(&p, "- %s: %s; no target\n", c.Name, c.format("×"))
	}
	return strings.TrimSpace(p.String())
}

// rateTable shows the median round, but for the delays under the light load, which are medians of their own.
// It takes bytes from the light load, since veth counts the headers of a GSO batch only once.
func (r *results) rateTable(p *page, size int) {
	var rows [][]string
	for _, c := range multicastContenders {
		rounds := r.series(c, size)
		if len(rounds) == 0 {
			continue
		}
		m, peak := rounds.middleRound(), rounds.spread(func(m rateResult) float64 { return m.PeakMB }).Highest
		light := m.Light
		light.Median = rounds.spread(lightDelay).Median
		light.P99 = rounds.spread(func(m rateResult) float64 { return m.Light.P99 }).Median
		rows = append(rows, []string{
			c.title, rounds.spread(sustainedRate).format(""), m.limit(), figure(m.Sustained.CPU), delays(m.Sustained), delays(light),
			fmt.Sprintf("%.2f×", light.Uplink), fmt.Sprintf("%.2f×", light.Bystander), figure(peak),
		})
	}
	p.table(fmt.Sprintf("%d-byte datagrams to four members, in %d rounds", size, r.Rounds), "overlay | sustained, /s | failed at, /s | CPU for a delivery, µs | "+
		"delay, median / p99, µs | the same at 1,000/s | uplink bytes | bystander bytes | peak MB", rows)
}

func (r *results) gatewayTables(p *page) {
	if r.Overload != nil {
		rows := [][]string{{"idle", "–", "–", "–", figure(r.Overload.IdleMB)}}
		for _, o := range r.Overload.Loads {
			rows = append(rows, []string{o.Load, figure(o.sentRate()), figure(o.sentRate() * o.Delivered), delays(o.trial), figure(o.PeakMB)})
		}
		p.table("ibfgw idle, and behind a flat-out sender", "load | sent, /s | delivered, /s | delay, median / p99, µs | largest gateway, MB", rows)
	}
	if f := r.Flows; f != nil {
		p.table("New flows at an ibfgw origin", "datagrams | sustained, /s | failed at, /s | delay, median / p99, µs | flows cached | peak MB", [][]string{
			{fmt.Sprint(bigDatagram, " bytes"), figure(float64(f.Sustained.Rate)), f.limit(), delays(f.Sustained), count(f.Cached), figure(f.PeakMB)},
		})
	}
	var rows [][]string
	for _, t := range r.Transit {
		rows = append(rows, []string{count(t.Groups), figure(t.CPU), figure(t.ResidentMB)})
	}
	p.table("An ibfgw transit at "+count(transitRate)+" packets a second", "groups in the overlay | CPU for a packet, µs | resident MB", rows)
}
