// Package render writes a gateway's status for people, and for Graphviz.
package render

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"
)

// shortTable is how many rows a table shows unless asked for all.
const shortTable = 20

// table writes a titled table, or nothing if it has no rows. The rows may be some of total.
func table(w io.Writer, header string, rows []string, total int, all bool) {
	if len(rows) == 0 {
		return
	}
	if !all {
		rows = rows[:min(len(rows), shortTable)]
	}
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(columns, "\n%s\n%s\n", header, strings.Join(rows, "\n"))
	_ = columns.Flush() // a closed pipe ends the program by itself
	if total > len(rows) {
		fmt.Fprintf(w, "... and %d more\n", total-len(rows))
	}
}

func rowsOf[T any](items []T, row func(T) string) []string {
	rows := make([]string, len(items))
	for i, item := range items {
		rows[i] = row(item)
	}
	return rows
}

func list[T fmt.Stringer](items []T) string { return strings.Join(rowsOf(items, T.String), " ") }

func orDash(text string) string {
	if text == "" {
		return "-"
	}
	return text
}

func traffic(packets, bytes uint64) string {
	return fmt.Sprintf("%d (%s)", packets, humanize.Bytes(bytes))
}

func age(d time.Duration) string {
	if d >= 48*time.Hour {
		return fmt.Sprintf("%dd", d/(24*time.Hour))
	}
	return d.Round(time.Second).String()
}
