package svgplot

// Bars draws a row for each category, with a bar for each series and its label at the end.
func (c Chart) Bars(label func(value float64) string) []byte {
	const thickness, gap, right = 15.0, 10.0, width - 48
	left, pitch := margin+widest(c.Categories), gap+thickness*float64(len(c.Series))
	bottom := top + pitch*float64(len(c.Categories))
	canvas, axis := newCanvas(c.Title, bottom+80), c.axis()

	for share, label := range axis.ticks {
		x := left + share*(right-left)
		canvas.rule(x, top, x, bottom, gridInk)
		canvas.text(x, bottom+12, middle, label)
	}
	canvas.text((left+right)/2, bottom+34, middle, c.ValueTitle)
	for row, category := range c.Categories {
		canvas.text(left-8, top+pitch*(float64(row)+0.5), end, category)
	}
	keyX := left
	for i, series := range c.Series {
		for row, value := range series.Values {
			if share, ok := axis.place(value); ok {
				y, length := top+pitch*float64(row)+gap/2+thickness*float64(i), share*(right-left)
				canvas.box(left, y, length, thickness-1, colourOf(i))
				canvas.text(left+length+4, y+thickness/2, start, label(value))
			}
		}
		canvas.box(keyX, bottom+54, 12, 12, colourOf(i))
		canvas.text(keyX+18, bottom+60, start, series.Name)
		keyX += 18 + widest([]string{series.Name}) + margin
	}
	return canvas.finish()
}
