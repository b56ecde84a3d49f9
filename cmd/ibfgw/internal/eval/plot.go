package eval

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/go-analyze/charts"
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
		svg, err := p.render(r.rows)
		if err != nil {
			return nil, fmt.Errorf("draw %s: %w", p.file, err)
		}
		path := filepath.Join(dir, p.file+".svg")
		if err := os.WriteFile(path, append(svg, '\n'), 0o644); err != nil {
			return nil, err
		}
		paths = append(paths, path)
	}
	return paths, nil
}

// lines is a plot's data: for each line, its value at each label.
type lines struct {
	labels, names []string
	points        map[[2]string]float64 // by name and label
}

func (p plot) collect(rows []row) lines {
	l := lines{points: map[[2]string]float64{}}
	for _, r := range rows {
		if p.only != nil && !p.only(r) {
			continue
		}
		at := r.get(p.x).String()
		if !slices.Contains(l.labels, at) {
			l.labels = append(l.labels, at)
		}
		for _, column := range p.y {
			f, name := r.get(column), p.lineName(r, column)
			l.add(name, at, f.value, p.log)
			if f.paper != nil {
				l.add(name+" (paper)", at, *f.paper, p.log)
			}
		}
	}
	return l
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

func (l *lines) add(name, at string, value float64, log bool) {
	if !slices.Contains(l.names, name) {
		l.names = append(l.names, name)
	}
	if log {
		value = math.Log10(value)
	}
	if !math.IsInf(value, 0) {
		l.points[[2]string{name, at}] = value
	}
}

func (p plot) render(rows []row) ([]byte, error) {
	data := p.collect(rows)
	var series charts.LineSeriesList
	low, high := 0.0, 0.0
	for _, name := range data.names {
		// The spaces keep the legend's entries apart where a viewer's font is wider than the library's.
		line := charts.LineSeries{Name: name + "  ", Symbol: charts.Symbol{Shape: charts.SymbolDot, Size: 2.5}}
		if strings.HasSuffix(name, "(paper)") {
			line.Symbol = charts.Symbol{Shape: charts.SymbolDiamond, Size: 5}
		}
		for _, at := range data.labels {
			value, known := data.points[[2]string{name, at}]
			if low, high = min(low, value), max(high, value); !known {
				value = charts.GetNullValue()
			}
			line.Values = append(line.Values, value)
		}
		series = append(series, line)
	}

	options := charts.NewLineChartOptionWithSeries(series)
	options.Title = charts.TitleOption{Text: p.title, Offset: charts.OffsetCenter}
	options.Legend = charts.LegendOption{Offset: charts.OffsetStr{Top: charts.PositionBottom}, Symbol: charts.SymbolDot}
	options.XAxis = charts.XAxisOption{Title: p.xTitle, Labels: data.labels, LabelCount: len(data.labels)}
	options.YAxis = []charts.YAxisOption{p.yAxis(low, high)}
	painter := charts.NewPainter(charts.PainterOptions{OutputFormat: charts.ChartOutputSVG, Width: 760, Height: 460})
	if err := painter.LineChart(options); err != nil {
		return nil, err
	}
	return painter.Bytes()
}

// yAxis spans the values in round steps. The library has no logarithmic axis, so that one
// is linear in the exponent.
func (p plot) yAxis(low, high float64) charts.YAxisOption {
	step := 1.0
	if !p.log && high > 0 {
		step = math.Pow(10, math.Floor(math.Log10(high/5)))
		for _, factor := range []float64{2, 2.5, 2} {
			if high/step > 8 {
				step *= factor
			}
		}
	}
	low, high = step*math.Floor(low/step), step*max(1, math.Ceil(high/step))
	return charts.YAxisOption{
		Title: p.yTitle, Min: &low, Max: &high, LabelCount: int(math.Round((high-low)/step)) + 1,
		ValueFormatter: func(value float64) string {
			if p.log {
				value = math.Pow(10, value)
			}
			return strconv.FormatFloat(value, 'g', 4, 64)
		},
	}
}
