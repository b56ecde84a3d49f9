package testline

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

const (
	ms   = time.Millisecond
	size = 1000 // which takes 1 ms at rate
	rate = 8_000_000
)

var start = time.Unix(1000, 0)

func newLine(c Conditions) *Line {
	l := New(rand.NewPCG(1, 2))
	l.Conditions = c
	return l
}

func offer(l *Line, count int, interval time.Duration) (passages []Passage) {
	for i := range count {
		passages = append(passages, l.Carry(start.Add(time.Duration(i)*interval), size))
	}
	return passages
}

func share(passages []Passage, fate Fate) float64 {
	others := slices.DeleteFunc(slices.Clone(passages), func(p Passage) bool { return p.Fate == fate })
	return 1 - float64(len(others))/float64(len(passages))
}

func expectNear(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*want) {
		t.Errorf("%s is %.4g, and not within %g%% of %.4g", what, got, 100*tolerance, want)
	}
}

func TestOnePacket(t *testing.T) {
	for name, test := range map[string]struct {
		conditions Conditions
		want       Passage
	}{
		"perfect":               {Conditions{}, Passage{Delivered, start, start}},
		"delayed":               {Conditions{Delay: 5 * ms}, Passage{Delivered, start, start.Add(5 * ms)}},
		"larger than the queue": {Conditions{Delay: 5 * ms, Rate: rate, Queue: 1}, Passage{Delivered, start.Add(ms), start.Add(6 * ms)}},
		"policed":               {Conditions{Rate: 1}, Passage{Delivered, start, start}},
		"cut behind the queue":  {Conditions{Cut: true, Rate: rate, Queue: size}, Passage{Fate: Lost, Leaves: start.Add(ms)}},
		"sure to be lost":       {Conditions{Loss: 1, LossRun: 3}, Passage{Fate: Lost, Leaves: start}},
	} {
		if got := newLine(test.conditions).Carry(start, size); got != test.want {
			t.Errorf("%s: got %v, want %v", name, got, test.want)
		}
	}
}

func TestLossHasItsShareAndItsRuns(t *testing.T) {
	for _, test := range []struct{ loss, run, wantRun float64 }{
		{0.02, 0, 1 / 0.98}, {0.5, 0, 2}, {0.05, 4, 4}, {0.3, 20, 20}, {0.9, 2, 10},
	} {
		passages := offer(newLine(Conditions{Loss: test.loss, LossRun: test.run}), 200_000, ms)
		runs := 0.0
		for i, p := range passages {
			if p.Fate == Lost && (i == 0 || passages[i-1].Fate != Lost) {
				runs++
			}
		}
		lost := share(passages, Lost)
		expectNear(t, "the loss", lost, test.loss, 0.06)
		expectNear(t, "the mean run", lost*float64(len(passages))/runs, test.wantRun, 0.06)
	}
}

func TestARunEndsWithTheLoss(t *testing.T) {
	l := newLine(Conditions{Loss: 1, LossRun: 1000})
	l.Carry(start, size)
	l.Loss = 0
	if got := l.Carry(start, size); got.Fate != Delivered {
		t.Errorf("got %v", got)
	}
}

func TestAQueueDropsAtItsTail(t *testing.T) {
	for i, got := range offer(newLine(Conditions{Rate: rate, Queue: 5 * size}), 8, 0) {
		want := Passage{Fate: Dropped}
		if leaves := start.Add(time.Duration(i+1) * ms); i < 5 {
			want = Passage{Delivered, leaves, leaves}
		}
		if got != want {
			t.Errorf("packet %d: got %v, want %v", i, got, want)
		}
	}
}

func TestAFullLineCarriesItsRate(t *testing.T) {
	const interval = ms / 4
	for queue, wantWait := range map[int]time.Duration{0: 0, 50 * size: 50 * ms} {
		passages := offer(newLine(Conditions{Rate: rate, Queue: queue}), 100_000, interval)
		expectNear(t, "the share delivered", share(passages, Delivered), 0.25, 0.01)
		var longest time.Duration
		for i, p := range passages {
			if p.Fate == Delivered {
				longest = max(longest, p.Arrives.Sub(start)-time.Duration(i)*interval)
			}
		}
		if longest != wantWait {
			t.Errorf("with a queue of %d bytes the longest wait is %v, want %v", queue, longest, wantWait)
		}
		if got := share(offer(newLine(Conditions{Rate: rate, Queue: queue}), 1000, ms), Delivered); got != 1 {
			t.Errorf("with a queue of %d bytes, %g of a stream at exactly the rate is delivered", queue, got)
		}
	}
}

func TestAPolicerPassesOneBurst(t *testing.T) {
	passages := offer(newLine(Conditions{Rate: rate}), 100, 0)
	if got, want := slices.IndexFunc(passages, func(p Passage) bool { return p.Fate == Dropped }), int(policerBurst/ms)+1; got != want {
		t.Errorf("%d packets passed at once, want %d", got, want)
	}
}

func TestJitterReordersWithinItsBounds(t *testing.T) {
	passages := offer(newLine(Conditions{Delay: 10 * ms, Jitter: 4 * ms}), 50_000, ms)
	var total time.Duration
	overtaken := 0.0
	for i, p := range passages[1:] {
		delay := p.Arrives.Sub(p.Leaves)
		if total += delay; delay < 10*ms || delay >= 14*ms {
			t.Fatalf("a packet took %v", delay)
		}
		if p.Arrives.Before(passages[i].Arrives) {
			overtaken++
		}
	}
	count := float64(len(passages) - 1)
	expectNear(t, "the mean delay", total.Seconds()/count, 0.012, 0.01)
	// Two even draws from 4 ms differ by more than 1 ms, one given way round, in (3/4)²/2 of cases.
	expectNear(t, "the share overtaken by the next", overtaken/count, 9.0/32, 0.03)
}

func TestBetterConditionsDoNotReorder(t *testing.T) {
	l := newLine(Conditions{Delay: 100 * ms, Rate: rate, Queue: 10 * size})
	last := offer(l, 10, 0)[9]
	l.Conditions = Conditions{}
	if got := l.Carry(start, size); got != last {
		t.Errorf("got %v behind %v", got, last)
	}
	if now := start.Add(time.Second); l.Carry(now, size) != (Passage{Delivered, now, now}) {
		t.Error("the old conditions linger")
	}
}

func TestASeedReplays(t *testing.T) {
	run := func(seed uint64) []Passage {
		l := New(rand.NewPCG(seed, 0))
		l.Conditions = Conditions{Jitter: ms, Loss: 0.1, LossRun: 2}
		return offer(l, 1000, ms)
	}
	if first := run(1); !slices.Equal(first, run(1)) || slices.Equal(first, run(2)) {
		t.Error("the passages do not follow from the seed")
	}
}

func TestBacklog(t *testing.T) {
	var b Backlog
	b.Add(start.Add(3*ms), 300)
	b.Add(start.Add(ms), 100)
	b.Add(start.Add(2*ms), 200)
	for i, want := range []int{600, 500, 300, 0} {
		if got := b.Bytes(start.Add(time.Duration(i) * ms)); got != want {
			t.Errorf("%d bytes wait after %d ms, want %d", got, i, want)
		}
	}
}
