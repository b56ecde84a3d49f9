package eval

import (
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/ibfgw/ibfgw/internal/svgplot"
)

// plot draws some of a table's columns against another, whose values are spaced evenly.
type plot struct {
	file, title    string
	x              string   // the column that labels the points
	y              []string // a line for each of these columns
	by             string   // and, if set, for each value of this one
	xTitle, yTitle string
	only           func(row) bool // nil takes all rows
	log            bool
}

const falsePositives = "false positives, %"

// where selects the rows with that value in a column.
func where(name string, value int) func(row) bool {
	return func(r row) bool { return r.get(name).value == float64(value) }
}

// WritePlots writes the result's plots as SVG files into a folder that exists, and returns their paths.
func (r *Result) WritePlots(dir string) (paths []string, err error) {
	for _, p := range r.experiment.plots {
		path := filepath.Join(dir, p.file+".svg")
		if err := os.WriteFile(path, append(p.chart(r.rows).Lines(), '\n'), 0o644); err != nil {
			return nil, err
		}
		paths = append(paths, path)
	}
	return paths, nil
}

func (p plot) chart(rows []row) svgplot.Chart {
	if p.only != nil {
		rows = slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return !p.only(r) })
	}
	chart := svgplot.Chart{Title: p.title, CategoryTitle: p.xTitle, ValueTitle: p.yTitle, Log: p.log}
	for _, r := range rows {
		if at := r.get(p.x).String(); !slices.Contains(chart.Categories, at) {
			chart.Categories = append(chart.Categories, at)
		}
	}
	unknown := func() []float64 { return slices.Repeat([]float64{math.NaN()}, len(chart.Categories)) }
	for _, r := range rows {
		at := slices.Index(chart.Categories, r.get(p.x).String())
		for _, column := range p.y {
			f, name := r.get(column), p.lineName(r, column)
			i := slices.IndexFunc(chart.Series, func(s svgplot.Series) bool { return s.Name == name })
			if i < 0 {
				i, chart.Series = len(chart.Series), append(chart.Series, svgplot.Series{Name: name, Values: unknown()})
			}
			line := &chart.Series[i]
			if line.Values[at] = f.value; f.paper == nil {
				continue
			}
			if line.Paper == nil {
				line.Paper = unknown()
			}
			line.Paper[at] = *f.paper
		}
	}
	return chart
}

func (p plot) lineName(r row, column string) string {
	if p.by == "" {
		return column
	}
	group := r.get(p.by)
	name := group.String()
	if group.text == "" {
		name = p.by + "=" + name
	}
	if len(p.y) > 1 {
		name += " " + column
	}
	return name
}
