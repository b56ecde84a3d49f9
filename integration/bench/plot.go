//go:build bench

package bench

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/go-analyze/charts"
)

// plot draws the median sustained rates as bars, in thousands.
func (r *results) plot() ([]byte, error) {
	contenders := slices.Clone(multicastContenders)
	slices.Reverse(contenders) // the library draws from the bottom up

	var series charts.BarSeriesList
	highest := 1.0
	for _, size := range sizes {
		bars := charts.BarSeries{
			Name: fmt.Sprintf("%d bytes  ", size), Values: slices.Repeat([]float64{charts.GetNullValue()}, len(contenders)),
			Label: charts.SeriesLabel{Show: new(true), ValueFormatter: figure},
		}
		for i, c := range contenders {
			if rounds := r.series(c, size); len(rounds) > 0 {
				thousands := rounds.spread(sustainedRate).Median / 1000
				bars.Values[i], highest = thousands, max(highest, thousands)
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
	var titles []string
	for _, c := range contenders {
		titles = append(titles, c.title+strings.Repeat(" ", len(c.title)/4))
	}

	options := charts.NewBarChartOptionWithSeries(series)
	options.Horizontal = true
	options.Title = charts.TitleOption{Text: "Sustained rate to four members", Offset: charts.OffsetCenter}
	options.Legend = charts.LegendOption{Offset: charts.OffsetStr{Top: charts.PositionBottom}}
	options.CategoryAxis = charts.CategoryAxisOption{Labels: titles}
	options.ValueAxis = []charts.ValueAxisOption{{
		Title: "thousands of datagrams a second", Min: new(0.0), Max: new(steps * step), LabelCount: int(steps) + 1,
	}}
	painter := charts.NewPainter(charts.PainterOptions{OutputFormat: charts.ChartOutputSVG, Width: 760, Height: 120 + 48*len(contenders)})
	if err := painter.BarChart(options); err != nil {
		return nil, err
	}
	return painter.Bytes()
}
