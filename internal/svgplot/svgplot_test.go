package svgplot_test

import (
	"encoding/xml"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/internal/svgplot"
)

type element struct {
	X      float64 `xml:"x,attr"`
	Y      float64 `xml:"y,attr"`
	Width  float64 `xml:"width,attr"`
	CX     float64 `xml:"cx,attr"`
	CY     float64 `xml:"cy,attr"`
	Path   string  `xml:"d,attr"`
	Inside string  `xml:",chardata"`
}

type picture struct {
	Texts []element `xml:"text"`
	Dots  []element `xml:"circle"`
	Boxes []element `xml:"rect"`
	Paths []element `xml:"path"`
}

func read(t *testing.T, svg []byte) (p picture, texts map[string]element) {
	t.Helper()
	if err := xml.Unmarshal(svg, &p); err != nil || strings.Contains(string(svg), "NaN") || strings.Contains(string(svg), "Inf") {
		t.Fatalf("%v in\n%s", err, svg)
	}
	texts = map[string]element{}
	for _, text := range p.Texts {
		texts[text.Inside] = text
	}
	return p, texts
}

func TestEachDotLiesAtItsCategoryAndItsValue(t *testing.T) {
	for _, test := range []struct {
		log    bool
		values []float64
	}{{false, []float64{0.1, 0.3, math.NaN(), 0.7}}, {true, []float64{100, 1, 0, 0.001}}} {
		chart := svgplot.Chart{Title: "a < b & c", Log: test.log, Categories: []string{"a", "b", "c", "d"}, Series: []svgplot.Series{{Values: test.values}}}
		p, texts := read(t, chart.Lines())
		if len(p.Dots) != 4 { // one is the legend's
			t.Fatalf("%v has %d dots", test.values, len(p.Dots))
		}
		for i, at := range []int{0, 1, 3} {
			// A label's baseline lies a third of its height below its line.
			if dot, label := p.Dots[i], texts[fmt.Sprint(test.values[at])]; dot.CX != texts[chart.Categories[at]].X || math.Abs(label.Y-dot.CY-4.5) > 0.2 {
				t.Errorf("%v is drawn at %+v, and its label at %+v", test.values[at], dot, label)
			}
		}
		if line := p.Paths[len(p.Paths)-1].Path; strings.Count(line, "M") != 2 {
			t.Errorf("the line %s has no gap", line)
		}
	}
}

func TestEachBarEndsAtItsValue(t *testing.T) {
	chart := svgplot.Chart{Categories: []string{"a", "b", "c"}, Series: []svgplot.Series{{Values: []float64{20, math.NaN(), 160}}}}
	p, texts := read(t, chart.Bars(func(value float64) string { return fmt.Sprint(value, "k") }))
	if len(p.Boxes) != 4 { // with the background and the legend's
		t.Fatalf("there are %d boxes", len(p.Boxes))
	}
	for i, value := range []string{"20", "160"} {
		if bar := p.Boxes[1+i]; bar.X != texts["0"].X || math.Abs(bar.X+bar.Width-texts[value].X) > 0.2 || texts[value+"k"].X < bar.X+bar.Width {
			t.Errorf("%s is drawn as %+v, and its tick at %v", value, bar, texts[value].X)
		}
	}
}

func TestAChartWithNothingToDrawIsSound(t *testing.T) {
	read(t, svgplot.Chart{}.Lines())
	read(t, svgplot.Chart{Categories: []string{"a"}, Series: []svgplot.Series{{Values: []float64{0}}}}.Lines())
}
