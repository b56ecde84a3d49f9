package svgplot

import (
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

// field is where a line chart's values go.
type field struct {
	*canvas
	axis                axis
	left, pitch, bottom float64 // the pitch is a category's width
}

// Lines draws a line for each series, with the categories spaced evenly.
func (c Chart) Lines() []byte {
	const height, left, keyWidth, keyHeight = 440.0, 76.0, 32.0, 22.0
	var names []string
	for _, series := range c.Series {
		names = append(names, series.Name)
	}
	right := width - 2*margin - keyWidth - widest(append(names, "paper"))
	f := field{newCanvas(c.Title, height), c.axis(), left, (right - left) / float64(max(len(c.Categories), 1)), height - 56}

	for share, label := range f.axis.ticks {
		f.rule(left, f.y(share), right, f.y(share), gridInk)
		f.text(left-8, f.y(share), end, label)
	}
	f.add(`<text transform="translate(%g %.1f) rotate(-90)" text-anchor="middle">%s</text>`, margin+6, f.y(0.5), html.EscapeString(c.ValueTitle))
	f.rule(left, f.bottom, right, f.bottom, ink)
	every := int(math.Ceil((widest(c.Categories) + 4) / f.pitch))
	for i := 0; i < len(c.Categories); i += every {
		f.rule(f.x(i), f.bottom, f.x(i), f.bottom+4, ink)
		f.text(f.x(i), f.bottom+16, middle, c.Categories[i])
	}
	f.text((left+right)/2, height-margin, middle, c.CategoryTitle)

	keyX, keyY := right+margin, top+keyHeight/2
	for i, series := range c.Series {
		f.line(series, colourOf(i))
		f.box(keyX, keyY-1, 24, 2, colourOf(i))
		f.dot(keyX+12, keyY, colourOf(i))
		f.text(keyX+keyWidth, keyY, start, series.Name)
		keyY += keyHeight
	}
	if slices.ContainsFunc(c.Series, func(s Series) bool { return s.Paper != nil }) {
		f.diamond(keyX+12, keyY, ink)
		f.text(keyX+keyWidth, keyY, start, "paper")
	}
	return f.finish()
}

func (f field) x(category int) float64  { return f.left + f.pitch*(float64(category)+0.5) }
func (f field) y(share float64) float64 { return f.bottom - share*(f.bottom-top) }

// line has a gap where a value is left out.
func (f field) line(series Series, colour string) {
	var path strings.Builder
	move := 'M'
	for i, value := range series.Values {
		share, ok := f.axis.place(value)
		if !ok {
			move = 'M'
			continue
		}
		fmt.Fprintf(&path, "%c%.1f %.1f", move, f.x(i), f.y(share))
		f.dot(f.x(i), f.y(share), colour)
		move = 'L'
	}
	f.add(`<path d="%s" fill="none" stroke="%s" stroke-width="2"/>`, &path, colour)
	for i, value := range series.Paper {
		if share, ok := f.axis.place(value); ok {
			f.diamond(f.x(i), f.y(share), colour)
		}
	}
}

func (f field) dot(x, y float64, colour string) {
	f.add(`<circle cx="%.1f" cy="%.1f" r="3" fill="%s"/>`, x, y, colour)
}

func (f field) diamond(x, y float64, colour string) {
	f.add(`<path d="M%.1f %.1fm0-7l7 7-7 7-7-7z" fill="none" stroke="%s" stroke-width="2"/>`, x, y, colour)
}
