package channel

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/ring"
)

// tally is what one end has received since the session began. Each probe carries it, so that
// the sender knows what its path does without comparing clocks.
type tally struct {
	clock             time.Duration // the probe's own
	expected, arrived uint64        // datagrams, going by the counters
	data, bytes       uint64        // those of them that held a packet or a piece, and their bytes on the wire
	busy              uint64        // the microseconds between those, but for pauses
	passed, lost      uint64        // numbered datagrams that left their lanes, and that never came
	trouble           Trouble       // of the other direction, as its sender judges it
}

// Trouble is what is wrong with one direction of a link.
type Trouble uint8

// The troubles. They travel in tallies, so that both ends can say why a stream suffers.
const (
	NoTrouble Trouble = iota
	Lossy
	Congested
)

func (t *tally) appendTo(b []byte) []byte {
	for _, count := range [...]uint64{t.expected, t.arrived, t.data, t.bytes, t.busy, t.passed, t.lost, uint64(t.trouble)} {
		b = binary.AppendUvarint(b, countOf(count))
	}
	return b
}

func readTally(v *varints, clock time.Duration) tally {
	return tally{clock, v.next(), v.next(), v.next(), v.next(), v.next(), v.next(), v.next(), Trouble(v.next())}
}

// Sample is what one direction did between two tallies.
type Sample struct {
	Span             time.Duration
	Arrived, Missing float64 // datagrams
	Data, Bytes      float64
	Busy             time.Duration
	Passed, Lost     float64 // numbered datagrams
}

func (t *tally) since(earlier *tally) Sample {
	grown := func(before, after uint64) float64 { return float64(max(after, before) - before) }
	s := Sample{
		Span: t.clock - earlier.clock, Arrived: grown(earlier.arrived, t.arrived), Bytes: grown(earlier.bytes, t.bytes),
		Data: grown(earlier.data, t.data), Busy: time.Duration(min(grown(earlier.busy, t.busy), 1<<50)) * time.Microsecond,
		Passed: grown(earlier.passed, t.passed), Lost: grown(earlier.lost, t.lost),
	}
	s.Missing = max(grown(earlier.expected, t.expected)-s.Arrived, 0) // stragglers can make up for more than was missed
	return s
}

// Loss is the share of datagrams that the path lost.
func (s Sample) Loss() float64 { return s.Missing / max(s.Arrived+s.Missing, 1) }

// LossAfterRepair is the share of numbered datagrams that never came.
func (s Sample) LossAfterRepair() float64 { return s.Lost / max(s.Passed+s.Lost, 1) }

// SureLoss is Loss less two standard deviations, so that a few unlucky probes on an idle link count for little.
func (s Sample) SureLoss() float64 {
	return max(s.Missing-2*math.Sqrt(s.Missing), 0) / max(s.Arrived+s.Missing, 1)
}

// Rate is what arrived, in bits a second. For bursts that a narrow line has spread out, it is the rate within them.
func (s Sample) Rate() float64 {
	over := s.Span
	if s.Busy > over/20 {
		over = min(s.Busy, over)
	}
	if over <= 0 {
		return 0
	}
	return 8 * s.Bytes / over.Seconds()
}

// intake counts the data that arrives, for tallies.
type intake struct {
	datagrams, bytes uint64
	busy             time.Duration
	last             moment
}

func (i *intake) add(bytes int, now moment) {
	const pause = 50 * time.Millisecond
	if gap := now - i.last; gap > 0 && gap < pause {
		i.busy += gap
	}
	i.datagrams, i.bytes, i.last = i.datagrams+1, i.bytes+uint64(bytes), now
}

const (
	// GaugeSpan is how far back the figures of a link go.
	GaugeSpan = 10 * time.Second
	gaugeStep = time.Second
)

// gauge turns one direction's tallies into figures for the last GaugeSpan.
type gauge struct {
	marks  ring.Ring[tally] // a step apart or more
	latest tally
}

func (g *gauge) add(t tally) {
	if g.latest = t; g.marks.Len() == 0 || t.clock-g.marks.At(g.marks.Len()-1).clock >= gaugeStep {
		g.marks.Push(t)
	}
	for g.marks.Len() > int(2*GaugeSpan/gaugeStep) || g.marks.Len() > 1 && t.clock-g.marks.At(1).clock >= GaugeSpan {
		g.marks.Pop()
	}
}

func (g *gauge) recent() Sample {
	if g.marks.Len() == 0 {
		return Sample{}
	}
	return g.latest.since(g.marks.At(0))
}
