//go:build bench

package bench

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/go-analyze/charts"
)

// plot draws the sustained rates as bars, in thousands.
func (r *results) plot() ([]byte, error) {
	var titles []string
	for _, m := range r.Rates {
		if !slices.Contains(titles, m.Contender) {
			titles = append(titles, m.Contender)
		}
	}
	slices.Reverse(titles) // the library draws from the bottom up

	var series charts.BarSeriesList
	highest := 1.0
	for _, size := range sizes {
		bars := charts.BarSeries{
			Name: fmt.Sprintf("%d bytes  ", size), Values: slices.Repeat([]float64{charts.GetNullValue()}, len(titles)),
			Label: charts.SeriesLabel{Show: new(true), ValueFormatter: figure},
		}
		for _, m := range r.Rates {
			if m.Size == size {
				thousands := float64(m.Sustained.Rate) / 1000
				bars.Values[slices.Index(titles, m.Contender)], highest = thousands, max(highest, thousands)
			}
		}
		series = append(series, bars)
	}

	// The axis ends on a round number, with room for the longest bar's label.
	step := math.Pow(10, math.Floor(math.Log10(highest/2)))
	if highest/step > 10 {
		step *= 2
	}
	steps := math.Ceil(1.08 * highest / step)

	// Spaces keep the names off the bars where a viewer's font is wider than the library's.
	for i, title := range titles {
		titles[i] += strings.Repeat(" ", len(title)/4)
	}

	options := charts.NewBarChartOptionWithSeries(series)
	options.Horizontal = true
	options.Title = charts.TitleOption{Text: "Sustained rate to four members", Offset: charts.OffsetCenter}
	options.Legend = charts.LegendOption{Offset: charts.OffsetStr{Top: charts.PositionBottom}}
	options.CategoryAxis = charts.CategoryAxisOption{Labels: titles}
	options.ValueAxis = []charts.ValueAxisOption{{
		Title: "thousands of datagrams a second", Min: new(0.0), Max: new(steps * step), LabelCount: int(steps) + 1,
	}}
	painter := charts.NewPainter(charts.PainterOptions{OutputFormat: charts.ChartOutputSVG, Width: 760, Height: 460})
	if err := painter.BarChart(options); err != nil {
		return nil, err
	}
	return painter.Bytes()
}
