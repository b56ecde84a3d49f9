package trial

import (
	"fmt"
	"io"
	"os"
	"sync"

	"golang.org/x/term"
)

// Progress shows on one line how many trials are done. A nil Progress shows nothing.
type Progress struct {
	terminal io.Writer
	label    string
	total    int

	mu          sync.Mutex
	done, shown int
}

// NewProgress returns nil unless w is a terminal.
func NewProgress(w io.Writer, label string, total int) *Progress {
	if file, ok := w.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		return nil
	}
	return &Progress{terminal: w, label: label, total: total, shown: -1}
}

func (p *Progress) step() {
	if p == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.done++
	if percent := 100 * p.done / p.total; percent != p.shown {
		p.shown = percent
		fmt.Fprintf(p.terminal, "\r%s %3d%%", p.label, percent)
	}
}

// Clear erases the line.
func (p *Progress) Clear() {
	if p != nil {
		fmt.Fprint(p.terminal, "\r\x1b[K")
	}
}
