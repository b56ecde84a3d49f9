package merge

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/ibfproto"
)

const ms = time.Millisecond

// arrival is a copy at its time. The index is its payload.
type arrival struct {
	at    time.Duration
	index int
	ibfproto.Number
}

// path is one tree's way to the member.
type path struct {
	second bool
	layout uint8
	delay  time.Duration
}

// carry returns the packets from first up to end, which are sent one each interval.
func (p path) carry(first, end int, interval time.Duration) (arrivals []arrival) {
	for i := first; i < end; i++ {
		arrivals = append(arrivals, arrival{time.Duration(i)*interval + p.delay, i, ibfproto.Number{Layout: p.layout, Second: p.second, Count: uint32(i)}})
	}
	return arrivals
}

func without(arrivals []arrival, indexes ...int) []arrival {
	return slices.DeleteFunc(arrivals, func(a arrival) bool { return slices.Contains(indexes, a.index) })
}

var fast, slow = path{delay: 5 * ms}, path{second: true, delay: 35 * ms}

// member is a merger with a clock, and a record of what it passed.
type member struct {
	*Merger
	now      time.Duration
	size     int
	passed   []int
	at       map[int]time.Duration
	mostHeld int
}

func newMember() *member {
	m := &member{size: 4, at: map[int]time.Duration{}}
	m.Merger = New(func(packet []byte) {
		index := int(int32(binary.BigEndian.Uint32(packet)))
		m.passed, m.at[index] = append(m.passed, index), m.now
	}, drops.New(), time.Time{})
	return m
}

func (m *member) waitUntil(end time.Duration) {
	for due, holds := m.Due(); holds && due.Sub(time.Time{}) <= end; due, holds = m.Due() {
		m.now = max(m.now, due.Sub(time.Time{}))
		m.Advance(time.Time{}.Add(m.now))
	}
	m.now = end
}

func (m *member) run(paths ...[]arrival) *member {
	arrivals, packet := slices.Concat(paths...), make([]byte, m.size)
	slices.SortStableFunc(arrivals, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
	for _, a := range arrivals {
		m.waitUntil(a.at)
		binary.BigEndian.PutUint32(packet, uint32(a.index))
		m.Take(&Copy{Number: a.Number, From: 1, Packet: packet}, time.Time{}.Add(a.at))
		m.mostHeld = max(m.mostHeld, m.heldBytes)
	}
	m.waitUntil(m.now + 2*maxHold)
	return m
}

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func (m *member) expect(t failer, want []arrival, lost uint64) {
	t.Helper()
	for i, a := range want {
		if i >= len(m.passed) || m.passed[i] != a.index {
			t.Fatalf("%v were passed where %d was due", m.passed[i:min(i+5, len(m.passed))], a.index)
		}
	}
	if got := m.drops.Get(drops.ProtectLost); len(m.passed) != len(want) || got != lost || m.heldBytes != 0 {
		t.Fatalf("%d of %d were passed, %d count as lost and not %d, and %d bytes are held", len(m.passed), len(want), got, lost, m.heldBytes)
	}
}

func TestWhateverOneTreeBringsIsPassedOnceAndInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		interval := rapid.SampledFrom([]time.Duration{0, ms / 10, ms, 30 * ms, 2 * time.Second}).Draw(t, "interval")
		var all []arrival
		end := 0
		for layout := range rapid.Uint8Range(1, 4).Draw(t, "layouts") {
			first := end
			end += rapid.IntRange(1, 100).Draw(t, "packets")
			for _, second := range []bool{false, true} {
				p := path{second, layout, time.Duration(rapid.IntRange(0, 200).Draw(t, "delay")) * ms}
				lost := rapid.SliceOfN(rapid.IntRange(first, end-1), 0, 60).Draw(t, "lost")
				all = append(all, without(p.carry(first, end, interval), lost...)...)
			}
		}
		byIndex := func(a, b arrival) int { return a.index - b.index }
		want := slices.CompactFunc(slices.SortedFunc(slices.Values(all), byIndex), func(a, b arrival) bool { return a.index == b.index })
		if len(want) == 0 || slices.MinFunc(all, func(a, b arrival) int { return cmp.Compare(a.at, b.at) }).Layout != 0 ||
			len(slices.CompactFunc(slices.Clone(want), func(a, b arrival) bool { return a.Layout == b.Layout })) <= int(want[len(want)-1].Layout) {
			t.Skip("to the member, this is a late join or a return")
		}
		m := newMember().run(all)
		if outlastsPatience(all) {
			m.expectNoneUncounted(t, len(all))
			return
		}
		m.expect(t, want, uint64(want[len(want)-1].index+1-len(want)))
		if got := m.drops.Get(drops.ProtectDuplicate); int(got) != len(all)-len(want) {
			t.Fatalf("%d of %d second copies are counted", got, len(all)-len(want))
		}
	})
}

// outlastsPatience reports whether a tree that had been given up for dead brings a packet that the other had gone past by then.
func outlastsPatience(all []arrival) bool {
	silentSince, brought, highest, givenUp := map[bool]time.Duration{}, map[int]bool{}, -1, -1
	var last arrival
	for _, a := range slices.SortedStableFunc(slices.Values(all), func(a, b arrival) int { return cmp.Compare(a.at, b.at) }) {
		if since, silent := silentSince[a.Second]; silent && a.at-since >= patience {
			givenUp = max(givenUp, highest)
		}
		if a.at-last.at > patience && a.Layout > last.Layout+1 { // to the member, this is a return
			givenUp = a.index
		}
		if last = a; !brought[a.index] && a.index < givenUp {
			return true
		}
		if _, silent := silentSince[!a.Second]; !silent {
			silentSince[!a.Second] = a.at
		}
		delete(silentSince, a.Second)
		brought[a.index], highest = true, max(highest, a.index)
	}
	return false
}

func (m *member) expectNoneUncounted(t failer, copies int) {
	t.Helper()
	dropped := m.drops.Get(drops.ProtectDuplicate) + m.drops.Get(drops.ProtectUntimely)
	if len(m.at) != len(m.passed) || len(m.passed)+int(dropped) != copies {
		t.Fatalf("of %d copies, %d are counted as dropped, and these were passed: %v", copies, dropped, m.passed)
	}
}

func TestAPacketFromATreeThatWasGivenUpIsCounted(t *testing.T) {
	m := newMember().run(without(path{}.carry(0, 5, 30*ms), 3), path{second: true, delay: patience - 90*ms}.carry(3, 4, 30*ms))
	m.expect(t, without(path{}.carry(0, 5, 0), 3), 1)
	m.expectNoneUncounted(t, 5)
}

func TestAPacketWaitsOnlyWhileAnEarlierOneCanStillCome(t *testing.T) {
	for name, test := range map[string]struct {
		first, second []arrival
		wait          time.Duration
	}{
		"nothing is lost":     {fast.carry(0, 3000, ms), slow.carry(0, 3000, ms), 0},
		"one tree loses":      {without(fast.carry(0, 3000, ms), 999), slow.carry(0, 3000, ms), 29 * ms},
		"both lose":           {without(fast.carry(0, 3000, ms), 999), without(slow.carry(0, 3000, ms), 999), 30 * ms},
		"the other just died": {without(fast.carry(0, 3000, ms), 999), slow.carry(0, 950, ms), patience - 20*ms},
		"the other is dead":   {without(fast.carry(0, 3000, ms), 999), slow.carry(0, 100, ms), 0},
		"the other is slow":   {without(fast.carry(0, 3000, ms), 999), path{second: true, delay: 605 * ms}.carry(0, 3000, ms), 599 * ms},
		"the other crawls":    {without(fast.carry(0, 3000, ms), 999), slow.carry(0, 30, 100*ms), maxHold},
	} {
		if wait := newMember().run(test.first, test.second).at[1000] - 1005*ms; wait != test.wait {
			t.Errorf("%s: the packet waited %v, not %v", name, wait, test.wait)
		}
	}
}

func TestAFrozenTreeReturnsWithNoDuplicate(t *testing.T) {
	stale := fast.carry(100, 400, ms)
	for i := range stale {
		stale[i].at = time.Minute
	}
	newMember().run(fast.carry(0, 100, ms), stale, slow.carry(0, 1000, ms)).expect(t, slow.carry(0, 1000, ms), 0)
}

func TestNumbersWrap(t *testing.T) {
	all := slices.Concat(without(fast.carry(0, 200, ms), 99, 100), slow.carry(0, 200, ms))
	for i := range all {
		all[i].Count -= 100
	}
	newMember().run(all).expect(t, slow.carry(0, 200, ms), 0)
}

func TestAMemberThatJoinsLateOrReturnsWaitsForNothing(t *testing.T) {
	joined, returned := path{layout: 127}.carry(500, 600, ms), path{layout: 1}.carry(2000, 2100, ms)
	m := newMember().run(joined, returned)
	if m.expect(t, slices.Concat(joined, returned), 0); m.at[500] != 500*ms || m.at[2000] != 2000*ms {
		t.Errorf("the first packets were passed at %v and %v", m.at[500], m.at[2000])
	}
}

func TestANewSeriesBeginsAtOnce(t *testing.T) {
	restarted := path{delay: time.Second}.carry(0, 10, ms)
	for i := range restarted {
		restarted[i].Series = 1
	}
	newMember().run(fast.carry(0, 100, ms), restarted).expect(t, slices.Concat(fast.carry(0, 100, ms), restarted), 0)
}

func TestWildNumbersOnOneTreeDoNotWedgeTheStream(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		interval := rapid.SampledFrom([]time.Duration{5 * ms, 100 * ms, time.Second}).Draw(t, "interval")
		var wild []arrival
		for range rapid.IntRange(1, outlastedForgeries).Draw(t, "forgeries") {
			wild = append(wild, arrival{time.Duration(rapid.IntRange(0, 100).Draw(t, "at")) * interval, -1, ibfproto.Number{
				Count: rapid.Uint32Range(1000, math.MaxInt32/2).Draw(t, "count"), Second: rapid.Bool().Draw(t, "second"), Layout: rapid.Uint8Range(0, 3).Draw(t, "layout"),
			}})
		}
		passed := slices.DeleteFunc(newMember().run(wild, slow.carry(0, 500, interval)).passed, func(index int) bool { return index < 0 })
		if lost := 500 - len(passed); lost > len(wild)*int(patience/interval+1) || !slices.IsSorted(passed) || len(slices.Compact(passed)) != 500-lost {
			t.Fatalf("%d are lost, and these were passed: %v", lost, passed)
		}
	})
}

func TestATreeOfWildNumbersCostsNothingAndHoldsLittle(t *testing.T) {
	const count = 30_000
	wild, m := fast.carry(1000, count, ms/20), newMember()
	for i := range wild {
		wild[i].index, wild[i].Count = -1, wild[i].Count+1<<30
	}
	m.size = 1400
	m.run(wild, slow.carry(0, 2*count, ms/20)).expect(t, slow.carry(0, 2*count, 0), 0)
	if dropped := m.drops.Get(drops.ProtectUntimely); int(dropped) != len(wild) || m.mostHeld > maxHeldBytes/2+4096 {
		t.Errorf("%d of %d are counted, and %d bytes were held", dropped, len(wild), m.mostHeld)
	}
}

func TestWithNoRoomAndNoOtherTreeTheStreamGoesOn(t *testing.T) {
	burst := without(fast.carry(0, 2*maxHeldOfStream, 0), 0)
	newMember().run(burst).expect(t, burst, 1)
}

func TestWhatWasHeldLeavesAtAPace(t *testing.T) {
	m, together := newMember().run(without(fast.carry(0, 5000, ms/10), 100), slow.carry(0, 5000, ms/10)), map[time.Duration]int{}
	for _, at := range m.at {
		if together[at]++; together[at] > releaseBurst+3 {
			t.Fatalf("%d packets left at %v", together[at], at)
		}
	}
	if delay := m.at[1000] - 100*ms; delay != fast.delay {
		t.Errorf("later packets still take %v", delay)
	}
}

func TestStreamsAreBoundedAndAForgottenOneLosesNothing(t *testing.T) {
	var all []arrival
	for i := range maxStreams + 100 {
		all = append(all, arrival{index: i, Number: ibfproto.Number{Series: uint32(i), Count: 1}})
	}
	m := newMember().run(all)
	if m.expect(t, all, uint64(len(all))); m.streams.Len() != maxStreams {
		t.Errorf("%d streams are remembered", m.streams.Len())
	}
}

// FuzzMerger has any numbers come at any times. Each copy must be passed or counted.
func FuzzMerger(f *testing.F) {
	f.Add([]byte{0, 0, 0, 2, 1, 1, 0, 0, 200, 4, 0x80, 9, 0, 0, 0, 1})
	f.Fuzz(func(t *testing.T, script []byte) {
		var all []arrival
		var at time.Duration
		for ; len(script) >= 4; script = script[4:] {
			at += time.Duration(script[0]) * 4 * ms
			all = append(all, arrival{at, len(all), ibfproto.Number{Layout: script[1] >> 1, Second: script[1]&1 != 0, Count: uint32(script[2])<<24 | uint32(script[3])}})
		}
		m := newMember().run(all)
		if dropped := m.drops.Get(drops.ProtectDuplicate) + m.drops.Get(drops.ProtectUntimely); len(m.at)+int(dropped) != len(all) || len(m.at) != len(m.passed) || m.heldBytes != 0 {
			t.Fatalf("of %d copies, %d were passed and %d dropped, and %d bytes are held", len(all), len(m.passed), dropped, m.heldBytes)
		}
	})
}
