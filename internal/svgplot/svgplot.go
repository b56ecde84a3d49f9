// Package svgplot draws line and bar charts as SVG. The viewer sets the text, so it needs no fonts,
// which Go's plotting libraries all bring.
package svgplot

import (
	"bytes"
	"fmt"
	"html"
	"unicode/utf8"
)

// Chart is some series of values over the same categories.
type Chart struct {
	Title                     string
	CategoryTitle, ValueTitle string
	Categories                []string
	Series                    []Series
	// Log makes the axis of values logarithmic, and leaves out those that are zero.
	Log bool
}

// Series has a value for each category. One that is NaN or infinite is left out.
type Series struct {
	Name   string
	Values []float64
	// Paper holds published values, which Lines draws as diamonds.
	Paper []float64
}

const (
	width    = 760.0
	margin   = 16.0
	top      = 48.0 // below the title
	fontSize = 13.0
	ink      = "#333"
	gridInk  = "#ddd"
)

// colourOf draws on Okabe and Ito's palette, which the colour-blind can tell apart, without its faint yellow.
func colourOf(series int) string {
	palette := [...]string{"#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#000", "#999"}
	return palette[series%len(palette)]
}

// widest is generous, since we do not know the viewer's font.
func widest(texts []string) float64 {
	most := 0
	for _, text := range texts {
		most = max(most, utf8.RuneCountInString(text))
	}
	return 0.6 * fontSize * float64(most)
}

// anchor is the part of a text that lies at its position.
type anchor string

const start, middle, end anchor = "start", "middle", "end"

type canvas struct{ bytes.Buffer }

// newCanvas paints its own background, so that it can be read on a dark page.
func newCanvas(title string, height float64) *canvas {
	c := new(canvas)
	c.add(`<svg xmlns="http://www.w3.org/2000/svg" width="%g" height="%g" viewBox="0 0 %[1]g %[2]g" role="img" font-family="sans-serif" font-size="%g" fill="%s">`, width, height, fontSize, ink)
	c.add(`<title>%s</title>`, html.EscapeString(title))
	c.box(0, 0, width, height, "#fff")
	c.add(`<text x="%g" y="28" text-anchor="middle" font-size="16">%s</text>`, width/2, html.EscapeString(title))
	return c
}

func (c *canvas) add(format string, args ...any) { fmt.Fprintf(c, format+"\n", args...) }

// text is centred on y.
func (c *canvas) text(x, y float64, at anchor, text string) {
	c.add(`<text x="%.1f" y="%.1f" text-anchor="%s">%s</text>`, x, y+0.35*fontSize, at, html.EscapeString(text))
}

func (c *canvas) box(x, y, w, h float64, colour string) {
	c.add(`<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s"/>`, x, y, w, h, colour)
}

func (c *canvas) rule(x1, y1, x2, y2 float64, colour string) {
	c.add(`<path d="M%.1f %.1fL%.1f %.1f" stroke="%s"/>`, x1, y1, x2, y2, colour)
}

func (c *canvas) finish() []byte { return append(c.Bytes(), "</svg>"...) }
