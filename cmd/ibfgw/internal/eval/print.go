package eval

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"
)

// Name returns the name of the experiment.
func (r *Result) Name() string { return r.experiment.Name }

// WriteText prints the result as a table.
func (r *Result) WriteText(w io.Writer) error {
	fmt.Fprintf(w, "%s: %s\n\n%s\n\n", r.experiment.Name, r.experiment.Title, r.experiment.notes)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	printLine := func(fields row, cell func(field) string) {
		cells := make([]string, len(fields))
		for i, f := range fields {
			cells[i] = cell(f)
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	printLine(r.rows[0], func(f field) string { return f.name })
	for _, fields := range r.rows {
		printLine(fields, field.String)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	_, err := fmt.Fprintf(w, "\nSeed %d, %d trials. ± is a 95%% confidence interval, and [ ] the paper's value.\n",
		r.options.Seed, r.options.Trials)
	return err
}

// String shows three significant digits, or fewer if the margin leaves no more.
func (f field) String() string {
	if f.text != "" {
		return f.text
	}
	text := strconv.FormatFloat(f.value, 'f', decimals(f.value, 3), 64)
	switch {
	case f.margin != nil && *f.margin > 0:
		places := min(decimals(*f.margin, 2), decimals(max(f.value, *f.margin), 3))
		places = max(places, decimals(*f.margin, 1))
		text = fmt.Sprintf("%.*f ±%.*f", places, f.value, places, *f.margin)
	case f.value == math.Trunc(f.value):
		text = strconv.FormatFloat(f.value, 'f', 0, 64)
	case math.Abs(f.value) < 1e-4:
		text = strconv.FormatFloat(f.value, 'e', 1, 64)
	}
	if f.paper != nil {
		text += fmt.Sprintf(" [%g]", *f.paper)
	}
	return text
}

// decimals returns how many places after the point show so many significant digits of x.
func decimals(x float64, digits int) int {
	if x == 0 {
		return 0
	}
	return min(9, max(0, digits-1-int(math.Floor(math.Log10(math.Abs(x))))))
}

// MarshalJSON gives an array of flat objects. A field x may come with x_ci95 and x_paper.
func (r *Result) MarshalJSON() ([]byte, error) { return json.Marshal(r.rows) }

// MarshalJSON keeps the order of the table's columns, which a map would lose.
// Names and labels are ours and plain, so Go's quoting is JSON's.
func (r row) MarshalJSON() ([]byte, error) {
	var members []string
	for _, f := range r {
		if f.text != "" {
			members = append(members, fmt.Sprintf("%q:%q", f.name, f.text))
			continue
		}
		members = append(members, fmt.Sprintf("%q:%.6g", f.name, f.value))
		if f.margin != nil {
			members = append(members, fmt.Sprintf("%q:%.3g", f.name+"_ci95", *f.margin))
		}
		if f.paper != nil {
			members = append(members, fmt.Sprintf("%q:%g", f.name+"_paper", *f.paper))
		}
	}
	return []byte("{" + strings.Join(members, ",") + "}"), nil
}
