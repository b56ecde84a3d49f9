package render

import "strings"

const continuation = "    "

// Wrap breaks lines that pass the width at a space, and indents the rest, so that the first
// column of a table stays clear. A word is never broken, and a width of 0 means any.
func Wrap(text string, width int) string {
	var out strings.Builder
	for line := range strings.Lines(text) {
		for width > 2*len(continuation) && len(strings.TrimSuffix(line, "\n")) > width {
			cut := strings.LastIndexByte(line[:width+1], ' ')
			if cut < len(continuation) {
				if cut = strings.IndexByte(line[width:], ' '); cut < 0 {
					break
				}
				cut += width
			}
			out.WriteString(strings.TrimRight(line[:cut], " ") + "\n")
			line = continuation + strings.TrimLeft(line[cut:], " ")
		}
		out.WriteString(line)
	}
	return out.String()
}
