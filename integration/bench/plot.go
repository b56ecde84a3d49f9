//go:build bench

package bench

import (
	"fmt"
	"math"

	"github.com/ibfgw/ibfgw/internal/svgplot"
)

// plot draws the median sustained rates as bars, in thousands.
func (r *results) plot() []byte {
	chart := svgplot.Chart{Title: "Sustained rate to four members", ValueTitle: "thousands of datagrams a second"}
	for _, c := range multicastContenders {
		chart.Categories = append(chart.Categories, c.title)
	}
	for _, size := range sizes {
		bars := svgplot.Series{Name: fmt.Sprintf("%d bytes", size)}
		for _, c := range multicastContenders {
			thousands := math.NaN()
			if rounds := r.series(c, size); len(rounds) > 0 {
				thousands = rounds.spread(sustainedRate).Median / 1000
			}
			bars.Values = append(bars.Values, thousands)
		}
		chart.Series = append(chart.Series, bars)
	}
	return chart.Bars(figure)
}
