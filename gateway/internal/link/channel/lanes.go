package channel

import (
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/link/parcel"
	"github.com/ibfgw/ibfgw/gateway/internal/link/ring"
)

// What has been held leaves at this pace, plus twice that of its flow. All at once, it would overflow an application's socket.
const (
	releaseBurst    = 32
	releaseInterval = time.Millisecond

	sweepInterval = 250 * time.Millisecond

	maxReordering, reorderingMemory = 64 * time.Millisecond, 10 * time.Second
)

// lanes puts numbered datagrams back in order. A datagram is held only while an earlier one of
// its lane is missing, or the rest of its pieces, and no lane waits for another.
type lanes struct {
	next    laneNumbers // for each lane that holds nothing
	holding map[uint16]*lane
	idle    []*lane
	account parcel.Account
	drops   *drops.Counters

	arrivals             ring.Ring[arrival] // of what was held, the oldest first
	paced                []uint16           // the lanes that could go on, but for the pace
	nextPaced, nextSweep moment

	// A hurried datagram waits only for what the path has merely reordered.
	reordering time.Duration
	reordered  moment

	passed, lost uint64 // datagrams
}

type lane struct {
	id          uint16
	next        uint32
	waitFrom    uint32 // we no longer wait for anything before this
	held        []held // in order
	storage     []held // in which they lie
	allowance   int
	paced       bool
	lastArrival moment
}

type held struct {
	number uint32
	parcel *parcel.Parcel
}

type arrival struct {
	place
	at      moment
	hurried bool
}

func newLanes(store *parcel.Store, counters *drops.Counters) lanes {
	return lanes{holding: map[uint16]*lane{}, account: store.Account(), drops: counters}
}

// before compares numbers that wrap (RFC 1982).
func before(a, b uint32) bool { return int32(a-b) < 0 }

// take takes what a sound numbered datagram holds.
func (ls *lanes) take(in *Inbox, at place, inner []byte, hurried bool, now moment) {
	whole := len(inner) > 0 && inner[0] >= contentIP
	if next := ls.next.of(at.lane); whole && *next == at.number && ls.holding[at.lane] == nil {
		in.Packets, *next = append(in.Packets, inner), at.number+1
		ls.passed++
		return
	}
	packet := parcel.Packet{Bytes: inner}
	defer packet.Release()
	var kept *parcel.Parcel
	if len(inner) > 0 {
		for kept = ls.account.Keep(&packet); (kept == nil || ls.arrivals.Len() >= maxRemembered) && len(ls.holding) > 0; {
			if ls.flush(in); kept == nil {
				kept = ls.account.Keep(&packet)
			}
		}
	}

	l := ls.open(at.lane, now)
	switch i, twice := slices.BinarySearchFunc(l.held, at.number, func(h held, number uint32) int { return int(int32(h.number - number)) }); {
	case len(inner) == 0:
		l.stopWaitingBefore(at.number + 1)
	case twice || before(at.number, l.next):
		ls.account.Free(kept)
		if ls.drops.Count(drops.LinkLate); hurried { // and so never sent twice
			ls.reordering, ls.reordered = min(max(2*ls.reordering, minReordering), maxReordering), now
		}
	case whole && at.number == l.next && l.allowance > 0:
		ls.account.Free(kept)
		in.Packets, l.next, l.allowance = append(in.Packets, inner), l.next+1, l.allowance-1
		if ls.passed++; hurried {
			ls.reordered = now
		}
	case kept != nil:
		if i == len(l.held) { // the flow's own pace, which a burst of resends is not
			l.allowance += 2
		}
		l.insert(i, held{at.number, kept})
		l.lastArrival = now
		if now-ls.reordered > reorderingMemory {
			ls.reordering = 0
		}
		if ls.arrivals.Push(arrival{at, now, hurried}); hurried && ls.reordering == 0 {
			l.stopWaitingBefore(at.number)
		}
	case whole: // there is no memory, and so nothing held
		ls.skipTo(l, at.number)
		in.Packets, l.next = append(in.Packets, inner), at.number+1
		ls.passed++
	default:
		ls.skipTo(l, at.number+1)
	}
	ls.advance(in, l, now)
}

// insert moves what is held to the start of its storage only when that is used up, since packets leave at the front.
func (l *lane) insert(i int, h held) {
	if len(l.held) == cap(l.held) {
		if 2*len(l.held) >= len(l.storage) {
			l.storage = make([]held, max(2*len(l.storage), 8))
		}
		l.held = l.storage[:copy(l.storage, l.held)]
	}
	l.held = slices.Insert(l.held, i, h)
}

func (l *lane) stopWaitingBefore(number uint32) {
	if before(l.waitFrom, number) {
		l.waitFrom = number
	}
}

func (ls *lanes) open(id uint16, now moment) (l *lane) {
	if l = ls.holding[id]; l != nil {
		return l
	}
	if last := len(ls.idle) - 1; last >= 0 {
		l, ls.idle = ls.idle[last], ls.idle[:last]
	} else {
		l = new(lane)
	}
	if len(ls.holding) == 0 {
		ls.nextSweep = now + sweepInterval
	}
	*l = lane{id: id, next: *ls.next.of(id), waitFrom: *ls.next.of(id), held: l.storage[:0], storage: l.storage, allowance: releaseBurst}
	ls.holding[id] = l
	return l
}

// advance passes on all that need wait no longer, as far as the pace allows.
func (ls *lanes) advance(in *Inbox, l *lane, now moment) {
	rest := l.held
	for len(rest) > 0 && l.allowance > 0 {
		if rest[0].number != l.next {
			if !before(l.next, l.waitFrom) {
				break
			}
			ls.skipTo(l, l.next+min(rest[0].number-l.next, l.waitFrom-l.next))
			continue
		}
		used := ls.pass(in, l, rest)
		if used == 0 {
			break
		}
		for _, h := range rest[:used] {
			ls.account.Free(h.parcel)
		}
		rest, l.next, l.allowance, ls.passed = rest[used:], l.next+uint32(used), l.allowance-used, ls.passed+uint64(used)
	}
	l.held = rest
	l.stopWaitingBefore(l.next) // or it would fall half the numbers behind
	switch {
	case len(l.held) == 0:
		ls.close(l)
	case l.allowance > 0:
		l.allowance = min(l.allowance, releaseBurst) // waiting earns nothing
	case !l.paced:
		l.paced, ls.paced, ls.nextPaced = true, append(ls.paced, l.id), earliest(ls.nextPaced, now+releaseInterval)
	}
}

// pass hands on the packet that the datagrams begin with, or drops what can no longer be whole. It returns how many it used.
func (ls *lanes) pass(in *Inbox, l *lane, datagrams []held) (used int) {
	first, isPiece := parsePiece(datagrams[0].parcel.Bytes)
	if !isPiece {
		in.addCopy(datagrams[0].parcel.Bytes)
		return 1
	}
	if first.index > 0 {
		return 1 // the loss of its beginning is counted
	}
	for used < min(first.count, len(datagrams)) && datagrams[used].number == l.next+uint32(used) {
		used++
	}
	if used < first.count {
		if !before(l.next+uint32(used), l.waitFrom) {
			return 0
		}
		return used
	}
	start := len(in.copies)
	for index, h := range datagrams[:used] {
		p, ok := parsePiece(h.parcel.Bytes)
		if !ok || p.index != index || p.count != first.count || p.length != first.length {
			ls.drops.Count(drops.LinkMalformed)
			return used
		}
		in.copies = append(in.copies, p.bytes...)
	}
	in.Packets = append(in.Packets, in.copies[start:])
	return used
}

func (ls *lanes) skipTo(l *lane, number uint32) {
	if before(l.next, number) {
		ls.lost += uint64(number - l.next)
		ls.drops.Add(drops.LinkLost, int(number-l.next))
		l.next = number
	}
}

func (ls *lanes) close(l *lane) {
	const maxIdle, maxIdleLen = 16, 4096
	ls.skipTo(l, l.waitFrom)
	*ls.next.of(l.id) = l.next
	delete(ls.holding, l.id)
	if len(ls.idle) < maxIdle && len(l.storage) <= maxIdleLen {
		ls.idle = append(ls.idle, l)
	}
}

// release passes on what has waited for the deadline, or for its turn, and returns when to call it again.
func (ls *lanes) release(in *Inbox, now moment, deadline time.Duration) (due moment) {
	if reached(ls.nextPaced, now) {
		ls.resume(in, now)
	}
	for ls.arrivals.Len() > 0 {
		oldest := *ls.arrivals.At(0)
		if l := ls.holding[oldest.lane]; l != nil && before(l.next, oldest.number) {
			if due = oldest.at + deadline; oldest.hurried {
				due = oldest.at + min(ls.reordering, deadline)
			}
			if due > now {
				break
			}
			l.stopWaitingBefore(oldest.number)
			ls.advance(in, l, now)
		}
		ls.arrivals.Pop()
		due = 0
	}
	if len(ls.holding) > 0 && reached(ls.nextSweep, now) {
		// Only pieces whose last ones never came can be this old.
		for _, l := range ls.holding {
			if now-l.lastArrival > deadline+joinTimeout {
				ls.flushLane(in, l)
			}
		}
		ls.nextSweep = now + sweepInterval
	}
	if len(ls.holding) == 0 {
		return 0
	}
	return earliest(earliest(due, ls.nextPaced), ls.nextSweep)
}

func (ls *lanes) resume(in *Inbox, now moment) {
	waiting := len(ls.paced)
	ls.nextPaced = 0
	for _, id := range ls.paced[:waiting] {
		if l := ls.holding[id]; l != nil && l.paced {
			l.paced, l.allowance = false, max(l.allowance, 0)+releaseBurst
			ls.advance(in, l, now)
		}
	}
	ls.paced = slices.Delete(ls.paced, 0, waiting)
}

// flush stops waiting for anything.
func (ls *lanes) flush(in *Inbox) {
	for _, l := range ls.holding {
		ls.flushLane(in, l)
	}
	ls.arrivals, ls.paced, ls.nextPaced = ring.Ring[arrival]{}, ls.paced[:0], 0
}

func (ls *lanes) flushLane(in *Inbox, l *lane) {
	last := l.held[len(l.held)-1]
	end := last.number + 1
	if p, isPiece := parsePiece(last.parcel.Bytes); isPiece {
		end = last.number + uint32(p.count-p.index)
	}
	l.stopWaitingBefore(end)
	l.allowance = len(l.held) + 1
	ls.advance(in, l, 0)
}
