package channel

import (
	"fmt"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/internal/testline"
)

func TestAnotherCarrierTakesOverFromSilentUDPAndLosesNothing(t *testing.T) {
	for _, by := range []Carrier{Detour, Stream} {
		for _, cut := range [][2]bool{{true, false}, {false, true}, {true, true}} {
			for delay, gap := range map[time.Duration]time.Duration{ms: 100 * ms, 6 * ms: 100 * ms, 40 * ms: 200 * ms, 90 * ms: 400 * ms} {
				t.Run(fmt.Sprint(by, cut, delay), func(t *testing.T) {
					w := linked(1, testline.Conditions{Delay: 3 * ms})
					w.offer(by, delay)
					w.stream(message{size: 1200}, 1, ms, time.Second+delay)
					w.a.Cut, w.b.Cut = cut[0], cut[1]
					w.stream(message{size: 1200}, 1, ms, 3*time.Second)
					if want := map[Carrier]Reach{Detour: Detoured, Stream: Direct}[by]; w.a.Reach() != want || w.b.Reach() != want || cut[0] && w.a.Carrier() != by {
						t.Errorf("the ends reach %v and %v, and the sender uses %v", w.a.Reach(), w.b.Reach(), w.a.Carrier())
					}
					w.a.Cut, w.b.Cut = false, false
					w.stream(message{size: 1200}, 1, ms, 4*time.Second)
					if o := w.outcome(); o.lost != 0 || o.disordered != 0 || o.gap > gap || w.a.Carrier() != UDP || w.b.Carrier() != UDP {
						t.Errorf("%d lost, %d out of order, a gap of %v; afterwards the ends use %v and %v", o.lost, o.disordered, o.gap, w.a.Carrier(), w.b.Carrier())
					}
					// Only what was lost until the other carrier took over counts against the path.
					if loss := w.a.Info(w.now).Outward.Loss(); loss > gap.Seconds()/8 {
						t.Errorf("the outage counts as a loss of %v", loss)
					}
				})
			}
		}
	}
}

func TestALinkOnTheStreamHasADetourToo(t *testing.T) {
	w := linked(1, testline.Conditions{Delay: 3 * ms})
	w.offer(Stream, 3*ms)
	w.a.Cut, w.b.Cut, w.a.aside[Detour] = true, true, 9*ms
	w.run(5 * time.Second)
	w.stream(message{size: 1200}, 1, ms, time.Second)
	if w.a.Carrier() != Stream {
		t.Fatalf("it began on %v", w.a.Carrier())
	}
	delete(w.a.aside, Stream)
	w.stream(message{size: 1200}, 1, ms, 3*time.Second)
	if reach, o := w.b.Reach(), w.outcome(); reach != Detoured || o.lost != 0 || o.gap > 200*ms {
		t.Errorf("the far end reaches %v, with %d lost and a gap of %v", reach, o.lost, o.gap)
	}
}

func TestALoneDatagramFindsTheDetour(t *testing.T) {
	w := linked(1, testline.Conditions{Delay: 3 * ms})
	w.offer(Detour, 9*ms)
	w.a.Cut, w.b.Cut = true, true
	w.run(300 * ms)
	if w.send(message{size: 100}); w.outcome().lost != 0 {
		t.Error("it was lost")
	}
}

func TestNeitherLossNorOverloadSetsTheDetourOff(t *testing.T) {
	for name, test := range map[string]struct {
		testline.Conditions
		message
		burst    int
		interval time.Duration
	}{
		"loss":              {testline.Conditions{Loss: 0.3}, message{size: 1200}, 1, ms},
		"loss, and sparse":  {testline.Conditions{Loss: 0.15}, message{size: 100}, 1, 100 * ms},
		"loss, and unicast": {testline.Conditions{Loss: 0.2}, message{size: 1200, unicast: true}, 1, ms},
		"a full line":       {testline.Conditions{Rate: 8e6, Queue: 500_000}, message{size: 1200}, 3, ms},
		"jitter":            {testline.Conditions{Jitter: 30 * ms}, message{size: 1200}, 1, ms},
	} {
		test.Delay = 3 * ms
		w := linked(1, test.Conditions)
		w.offer(Detour, 6*ms)
		if w.stream(test.message, test.burst, test.interval, 20*time.Second); w.a.dataAside+w.b.dataAside > 0 {
			t.Errorf("%s: %d and %d datagrams took the detour", name, w.a.dataAside, w.b.dataAside)
		}
	}
}

func TestAFrozenPeerSetsNoDetourOff(t *testing.T) {
	w := linked(1, testline.Conditions{Delay: 3 * ms})
	w.offer(Detour, 6*ms)
	for range 500 {
		w.send(message{size: 100})
		w.a.step(w.now)
		w.now = w.now.Add(ms)
	}
	if o := w.outcome(); o.lost != 0 || w.a.dataAside+w.b.dataAside > 0 {
		t.Errorf("%d lost, and %d and %d took the detour", o.lost, w.a.dataAside, w.b.dataAside)
	}
}

func TestPausesOnALossyPathSetNoDetourOff(t *testing.T) {
	w := linked(1, testline.Conditions{Delay: 3 * ms, Loss: 0.2})
	w.offer(Detour, ms)
	for pause := range 600 {
		w.stream(message{size: 100}, 1, ms, time.Duration(30+pause%50)*ms)
		for awake, end := []*end{w.a, w.b}[pause%2], w.now.Add(time.Duration(50+pause%90)*ms); w.now.Before(end); w.now = w.now.Add(ms) {
			if awake == w.a {
				w.send(message{size: 100})
			}
			awake.step(w.now)
		}
	}
	if w.a.dataAside+w.b.dataAside > 0 {
		t.Errorf("%d and %d datagrams took the detour", w.a.dataAside, w.b.dataAside)
	}
}

func TestTheStreamCarriesALinkWhoseUDPNeverWorked(t *testing.T) {
	for _, allowed := range []bool{true, false} {
		w := newWire(1, func(c *Config) { c.Timeout, c.PeersTimeout = time.Minute, time.Minute })
		w.offer(Stream, 10*ms)
		w.a.Cut = true
		w.b.AllowStream(allowed)
		w.run(streamAfter + 100*ms)
		if up := w.a.Reach() == Direct && w.b.Reach() == Direct; up != allowed {
			t.Fatalf("allowed: %v; the ends reach %v and %v", allowed, w.a.Reach(), w.b.Reach())
		}
		w.stream(message{size: 1400}, 2, ms, time.Second)
		if o := w.outcome(); allowed && (o.lost != 0 || w.a.dataAside > 2100) {
			t.Errorf("%d lost, and 2000 packets took %d datagrams", o.lost, w.a.dataAside)
		}
	}
}

func TestADetourComesBeforeAStreamThatWorkedOnlyBeforeTheSilence(t *testing.T) {
	l := newLiveness(probesPerTimeout)
	for by := range l.by {
		l.by[by] = hearing{peerHears: true}
	}
	s := steering{streamAllowed: true, missed: true}
	if s.steer(&l, [Carriers]bool{Detour: true}, time.Second, 0); s.inUse != Detour {
		t.Errorf("as UDP goes silent the carrier is %v", s.inUse)
	}
	l.by[UDP].silence = l.patience
	if s.steer(&l, [Carriers]bool{Detour: true}, 2*time.Second, 0); s.inUse != Detour {
		t.Errorf("with no new word of the stream the carrier is %v", s.inUse)
	}
	if s.steer(&l, [Carriers]bool{Stream: true}, 2*time.Second, 0); s.inUse != Stream {
		t.Errorf("once the stream has outlasted UDP the carrier is %v", s.inUse)
	}
}
