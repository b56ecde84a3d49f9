package channel

import (
	"encoding/binary"
	"slices"
	"sort"
	"time"
)

const (
	maxGaps = 2048
	// ackEvery frees the sender's history at rates where the ack's delay would be megabytes.
	ackEvery = 512

	minReordering = time.Millisecond
	// reorderingHalfLife is how fast a path that no longer reorders is believed.
	reorderingHalfLife = time.Second
)

// gaps is the receiver's record of one repaired space: what is missing, and when to say so.
// Each report repeats all that is missing until a marker settles it, so a lost report costs little.
type gaps struct {
	dscp       uint8
	from, next uint64 // we can speak for the counts between them
	missing    []gap  // in order

	reported                   uint64 // the end of the last report
	lastReport, ackDue, repeat moment

	// reordering is how long a gap may still fill by itself.
	reordering time.Duration
	reordered  moment // when the path last showed that
}

type gap struct {
	run
	seen moment
}

func newGaps(dscp uint8) *gaps { return &gaps{dscp: dscp, reordering: minReordering} }

// arrived takes a count that has passed the replay window.
func (g *gaps) arrived(count uint64, now moment, t timing) {
	if count < g.next {
		g.fill(count, now, t)
	} else {
		g.skipTo(count, now)
		g.next++
	}
	if g.ackDue = earliest(g.ackDue, now+t.ackDelay()); g.next-g.reported >= ackEvery && len(g.missing) == 0 {
		g.ackDue = now
	}
}

func (g *gaps) heardMarker(m marker, now moment) {
	g.skipTo(m.next, now)
	if g.forgetBefore(m.settled); m.settled < m.next && len(g.missing) == 0 {
		g.ackDue = now
	}
}

func (g *gaps) skipTo(count uint64, now moment) {
	if count > g.next {
		g.missing, g.next = append(g.missing, gap{run{g.next, count}, now}), count
		g.bound()
	}
}

func (g *gaps) bound() {
	if len(g.missing) > maxGaps {
		g.forgetBefore(g.missing[maxGaps/8].end)
	}
}

// endingAfter returns the index of the first gap that ends after the count.
func (g *gaps) endingAfter(count uint64) int {
	return sort.Search(len(g.missing), func(i int) bool { return g.missing[i].end > count })
}

func (g *gaps) forgetBefore(count uint64) {
	g.from, g.missing = max(g.from, count), slices.Delete(g.missing, 0, g.endingAfter(count))
	if len(g.missing) > 0 {
		g.missing[0].first = max(g.missing[0].first, count)
	}
}

func (g *gaps) fill(count uint64, now moment, t timing) {
	late := 2 * g.reordering // for all we know, if the gap is forgotten
	if i := g.endingAfter(count); i < len(g.missing) && g.missing[i].first <= count {
		before, after := g.missing[i], g.missing[i]
		late, before.end, after.first = now-before.seen, count, count+1
		g.missing = slices.Delete(g.missing, i, i+1)
		for _, rest := range [...]gap{after, before} {
			if rest.first < rest.end {
				g.missing = slices.Insert(g.missing, i, rest)
			}
		}
		g.bound()
	}
	// One straggler only doubles it, and enough of the deadline is left to ask in.
	if late > g.reordering/2 {
		g.reordering, g.reordered = max(min(max(g.reordering, late*5/4), 2*g.reordering, t.deadline/3), minReordering), now
	}
}

// due returns when the next report is.
func (g *gaps) due(t timing) moment {
	due := g.ackDue
	if len(g.missing) == 0 {
		return due
	}
	i := g.endingAfter(g.reported)
	if i > 0 {
		due = earliest(due, g.repeat)
	}
	if i < len(g.missing) {
		due = earliest(due, max(g.missing[i].seen+g.reordering, g.lastReport+t.reportSpacing()))
	}
	return due
}

// report builds its reports in the scratch space, and hands each to send.
func (g *gaps) report(scratch *[]byte, now moment, t timing, send func(plaintext []byte)) {
	for len(g.missing) > 0 && now-g.missing[0].seen > t.memory() {
		g.forgetBefore(g.missing[0].end)
	}
	if now-g.reordered > reorderingHalfLife {
		g.reordering, g.reordered = max(g.reordering/2, minReordering), now
	}
	b, at, end, news := beginReport((*scratch)[:0], g.dscp, g.from), g.from, g.next, false
	for _, gap := range g.missing {
		if gap.end > g.reported && now-gap.seen < g.reordering {
			end = gap.first
			break
		}
		if len(b) > maxReport {
			send(b)
			b = beginReport(b[:0], g.dscp, at)
		}
		b = binary.AppendUvarint(binary.AppendUvarint(b, gap.first-at), gap.end-gap.first)
		at, news = gap.end, gap.end > g.reported
	}
	*scratch = binary.AppendUvarint(b, end-at)
	send(*scratch)
	g.reported, g.lastReport, g.ackDue, g.repeat = end, now, 0, now+t.reportAgain(news)
}
