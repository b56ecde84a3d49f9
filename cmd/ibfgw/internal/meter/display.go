package meter

import (
	"fmt"
	"io"
	"net/netip"
	"sync"
	"time"
)

// shownPerInterval is how many datagrams that are not numbered are printed between two lines.
const shownPerInterval = 5

// Display prints a Meter for a person. It is safe for concurrent use.
type Display struct {
	out io.Writer

	mu          sync.Mutex
	meter       Meter
	before      Counts // at the last line
	shown       int
	first, last time.Time
}

// NewDisplay returns a display with nothing counted.
func NewDisplay(out io.Writer) *Display { return &Display{out: out} }

// Add counts a datagram.
func (d *Display) Add(from netip.AddrPort, payload []byte, now time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.last = now; d.first.IsZero() {
		d.first = now
	}
	if !d.meter.Add(payload) && d.shown < shownPerInterval {
		d.shown++
		fmt.Fprintf(d.out, "%v, %d bytes: %.60q\n", from, len(payload), payload)
	}
}

// Interval prints what has arrived since the last call, if anything has.
func (d *Display) Interval(elapsed time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	now, was := d.meter.Counts, d.before
	if d.before, d.shown = now, 0; now != was {
		d.print(time.Now().Format(time.TimeOnly), Counts{
			now.Received - was.Received, now.Bytes - was.Bytes, max(now.Lost-was.Lost, 0), now.Duplicates - was.Duplicates, now.Reordered - was.Reordered,
		}, elapsed)
	}
}

// Total prints everything since the first datagram.
func (d *Display) Total() {
	d.mu.Lock()
	defer d.mu.Unlock()
	// n datagrams span n-1 gaps.
	n := float64(d.meter.Received)
	d.print("total", d.meter.Counts, time.Duration(float64(d.last.Sub(d.first))*n/max(n-1, 1)))
}

func (d *Display) print(label string, c Counts, elapsed time.Duration) {
	fmt.Fprintf(d.out, "%-8s  %d received, %d lost (%.2f%%), %d duplicates, %d reordered", label,
		c.Received, c.Lost, 100*float64(c.Lost)/float64(max(c.Received-c.Duplicates+c.Lost, 1)), c.Duplicates, c.Reordered)
	if seconds := elapsed.Seconds(); seconds > 0 {
		fmt.Fprintf(d.out, ", %.0f/s, %.2f Mbit/s", float64(c.Received)/seconds, 8*float64(c.Bytes)/seconds/1e6)
	}
	fmt.Fprintln(d.out)
}
