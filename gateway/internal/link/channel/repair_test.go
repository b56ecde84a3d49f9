package channel

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/link/parcel"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/internal/testline"
)

func TestEveryShapeOfTrafficAndLossArrivesWholeAndInOrder(t *testing.T) {
	paths := map[string]testline.Conditions{
		"2%":            {Delay: 10 * ms, Loss: 0.02},
		"5% and far":    {Delay: 25 * ms, Loss: 0.05},
		"15% and near":  {Delay: 5 * ms, Loss: 0.15},
		"runs":          {Delay: 10 * ms, Loss: 0.03, LossRun: 3},
		"reordering":    {Delay: 10 * ms, Jitter: 20 * ms},
		"both together": {Delay: 10 * ms, Jitter: 10 * ms, Loss: 0.03},
	}
	shapes := map[string]struct {
		message
		burst            int
		interval, length time.Duration
	}{
		"steady": {message{size: 1344}, 1, ms, 5 * time.Second},
		"sparse": {message{size: 100}, 1, 300 * ms, time.Minute},
		"bursty": {message{size: 1200, dscp: 34}, 200, 500 * ms, 10 * time.Second},
		"split":  {message{size: 9000}, 1, 10 * ms, 5 * time.Second},
	}
	for pathName, path := range paths {
		for shapeName, shape := range shapes {
			t.Run(pathName+"/"+shapeName, func(t *testing.T) {
				w := linked(1, path)
				w.stream(shape.message, shape.burst, shape.interval, shape.length)
				if o := w.outcome(); o.lost != 0 || o.disordered != 0 || o.damaged != 0 {
					t.Errorf("of %d: %d lost, %d out of order, %d damaged", len(w.sent), o.lost, o.disordered, o.damaged)
				}
				if a, b := w.a.config.Store.Used(), w.b.config.Store.Used(); a != 0 || b != 0 {
					t.Errorf("%d and %d bytes are still kept", a, b)
				}
			})
		}
	}
}

func TestRepairCostsAboutTheLoss(t *testing.T) {
	const size = 1256
	for loss, most := range map[float64]float64{0: 1.003, 0.02: 1.035, 0.1: 1.15} {
		w := linked(1, testline.Conditions{Delay: 10 * ms, Loss: loss})
		w.stream(message{size: size}, 2, ms, 5*time.Second)
		info, plain := w.a.Info(w.now), len(w.sent)*(size+numberedHeaderLen+Overhead+w.a.headers())
		if cost := float64(w.a.offered+w.b.offered) / float64(plain); cost > most {
			t.Errorf("at a loss of %v, both directions take %.3f of the stream", loss, cost)
		}
		if in := w.b.Info(w.now).Inward; math.Abs(info.Outward.Loss()-loss) > 0.01 || math.Abs(in.Loss()-loss) > 0.01 || info.Outward.Lost > 0 {
			t.Errorf("a loss of %v reads %+v at the sender, and %+v at the receiver", loss, info.Outward, in)
		}
	}
}

func TestOnACleanPathNothingWaitsOrIsSentTwice(t *testing.T) {
	w := linked(1, testline.Conditions{Delay: 10 * ms})
	w.stream(message{size: 5000}, 100, 50*ms, time.Second)
	if delays := w.outcome().delays[0]; len(delays) != len(w.sent) || slices.Max(delays) > 10*ms+step || w.a.config.Counts.Resent != 0 {
		t.Errorf("%d arrived, after up to %v, with %d resends", len(delays), slices.Max(delays), w.a.config.Counts.Resent)
	}
}

func TestAPathThatReordersIsLearnt(t *testing.T) {
	w := linked(1, testline.Conditions{Delay: 10 * ms, Jitter: 20 * ms})
	w.stream(message{size: 1200}, 1, ms, 10*time.Second)
	if resent := w.a.config.Counts.Resent; resent > 100 {
		t.Errorf("%d of 10,000 were sent again, and none was lost", resent)
	}
}

// lose drops the datagrams of that size from a to b, while the answer is true.
func (w *wire) lose(size int, now func() bool) {
	w.a.passes = func(d underlay.Datagram) bool {
		return len(d.Payload) <= 1472 && (len(d.Payload) != size+numberedHeaderLen+Overhead || !now())
	}
}

func TestOneFlowNeverWaitsForAnothersRepair(t *testing.T) {
	w := linked(1, testline.Conditions{Delay: 25 * ms})
	seen := 0
	w.lose(1000, func() bool { seen++; return seen%10 == 0 })
	for range 1000 {
		w.send(message{size: 1000, flow: 1})
		w.stream(message{size: 100, flow: 2}, 1, ms, ms)
	}
	o := w.outcome()
	if hurt, other := slices.Max(o.delays[1]), slices.Max(o.delays[2]); o.lost != 0 || hurt < 75*ms || other > 25*ms+step {
		t.Errorf("%d lost; the lossy flow took up to %v, and the other %v", o.lost, hurt, other)
	}
}

func TestPastTheDeadlineALossIsCountedAndTheFlowGoesOn(t *testing.T) {
	for _, followers := range []int{0, 1000} {
		w := linked(1, testline.Conditions{Delay: 10 * ms})
		w.lose(999, func() bool { return true })
		w.send(message{size: 999})
		w.stream(message{size: 500}, 1, ms, time.Duration(followers)*ms)
		o := w.outcome()
		if longest := slices.Max(append(o.delays[0], 0)); o.lost != 1 || o.disordered != 0 || w.b.drops(drops.LinkLost) != 1 || longest > deadline+11*ms {
			t.Errorf("with %d behind it: %d lost, %d counted, and a wait of %v", followers, o.lost, w.b.drops(drops.LinkLost), longest)
		}
	}
}

func TestAnOutageShorterThanTheDeadlineLosesNothing(t *testing.T) {
	for outage, lost := range map[time.Duration][2]int{150 * ms: {0, 0}, 600 * ms: {800, 900}} {
		w := linked(1, testline.Conditions{Delay: 10 * ms})
		for _, phase := range []time.Duration{time.Second, outage, time.Second} {
			w.a.Cut, w.b.Cut = phase == outage, phase == outage
			w.stream(message{size: 1200}, 2, ms, phase)
		}
		o := w.outcome()
		if o.lost < lost[0] || o.lost > lost[1] || o.disordered != 0 || w.b.drops(drops.LinkLost) != uint64(o.lost) || w.a.Info(w.now).Stopped {
			t.Errorf("in %v, %d were lost and %d counted, with %d out of order", outage, o.lost, w.b.drops(drops.LinkLost), o.disordered)
		}
		together := map[time.Time]int{}
		for _, d := range w.b.got {
			if together[d.at]++; together[d.at] > 2*releaseBurst {
				t.Fatalf("more than %d held packets left at once", 2*releaseBurst)
			}
		}
	}
}

func TestASwampedReceiverNeitherAsksNorWaits(t *testing.T) {
	w := linked(1, testline.Conditions{Delay: 10 * ms, Loss: 0.1})
	w.b.Forgo(w.now.Add(2 * time.Second))
	w.stream(message{size: 1000}, 1, ms, time.Second)
	if o := w.outcome(); o.lost < 70 || w.a.config.Counts.Resent > 0 || slices.Max(o.delays[0]) > 10*ms+step {
		t.Errorf("%d of 1000 lost, %d resent, and a wait of %v", o.lost, w.a.config.Counts.Resent, slices.Max(o.delays[0]))
	}
}

func TestUnicastIsNotRepaired(t *testing.T) {
	w := linked(1, testline.Conditions{Delay: 10 * ms, Loss: 0.1})
	w.stream(message{size: 1000, unicast: true}, 1, ms, time.Second)
	if o := w.outcome(); o.lost < 70 || w.a.config.Counts.Resent != 0 {
		t.Errorf("%d of 1000 lost, %d resent", o.lost, w.a.config.Counts.Resent)
	}
}

func TestAFullLineIsToldFromALossyOneAndNeitherIsFed(t *testing.T) {
	const size = 1256
	for name, test := range map[string]struct {
		testline.Conditions
		full bool
	}{
		"a queue":        {testline.Conditions{Rate: 8e6, Queue: 100_000}, true},
		"a short queue":  {testline.Conditions{Rate: 8e6, Queue: 8000}, true},
		"a policer":      {testline.Conditions{Rate: 8e6}, true},
		"a huge queue":   {testline.Conditions{Rate: 8e6, Queue: 600_000}, true},
		"a narrow line":  {testline.Conditions{Rate: 1e6, Queue: 20_000}, true},
		"a little short": {testline.Conditions{Rate: 18e6, Queue: 100_000}, true},
		"half lost":      {testline.Conditions{Loss: 0.5}, false},
		"a third lost":   {testline.Conditions{Loss: 0.35, Jitter: 5 * ms}, false},
	} {
		for seed := range uint64(3) {
			t.Run(fmt.Sprint(name, "/", seed), func(t *testing.T) {
				test.Delay = 5 * ms
				w := linked(seed, test.Conditions)
				w.stream(message{size: size}, 2, ms, 8*time.Second)
				info := w.a.Info(w.now)
				if !info.Stopped || info.Full != test.full || test.full && math.Abs(info.FullRate/float64(test.Rate)-1) > 0.04 {
					t.Errorf("stopped: %v; full: %v, at %.0f", info.Stopped, info.Full, info.FullRate)
				}
				if cost := float64(w.a.offered) / float64(len(w.sent)*1200); cost > 1.25 {
					t.Errorf("%.2f bytes were offered for each of payload", cost)
				}

				w.set(testline.Conditions{Delay: 5 * ms, Loss: 0.03})
				w.stream(message{size: size}, 2, ms, 3*time.Second)
				lost := w.b.drops(drops.LinkLost)
				w.stream(message{size: size}, 2, ms, time.Second)
				if o, info := w.outcome(), w.a.Info(w.now); info.Stopped || info.Full || w.b.drops(drops.LinkLost) != lost || uint64(o.lost) != lost || o.disordered != 0 {
					t.Errorf("once it has passed: %+v, with %d lost, %d counted and %d out of order", info, o.lost, lost, o.disordered)
				}
			})
		}
	}
}

func TestABurstyStreamThatFillsALineIsNotFedEither(t *testing.T) {
	for _, period := range []time.Duration{500 * ms, time.Second} {
		w := linked(1, testline.Conditions{Delay: 5 * ms, Rate: 8e6, Queue: 100_000})
		w.stream(message{size: 1256}, int(period/ms), period, 20*time.Second)
		info, cost := w.a.Info(w.now), float64(w.a.offered)/float64(len(w.sent)*1200)
		if !info.Full || math.Abs(info.FullRate/8e6-1) > 0.06 || cost > 1.25 {
			t.Errorf("every %v: full: %v, at %.0f, and %.2f bytes were offered for each of payload", period, info.Full, info.FullRate, cost)
		}
	}
}

func TestDelayThatIsNotOurQueueMakesNoFullLine(t *testing.T) {
	for name, change := range map[string]func(w *wire){
		"on the way back": func(w *wire) { w.a.Loss, w.b.Delay = 0.1, 250*ms },
		"jitter":          func(w *wire) { w.set(testline.Conditions{Delay: 100 * ms, Jitter: 30 * ms, Loss: 0.02}) },
		"jitter, with no repair": func(w *wire) {
			w.a.SetDeadline(0)
			w.set(testline.Conditions{Delay: 5 * ms, Jitter: 20 * ms, Loss: 0.1})
		},
	} {
		w := linked(1, testline.Conditions{Delay: 5 * ms})
		change(w)
		for range 60 {
			if w.stream(message{size: 1200}, 1, 2*ms, 500*ms); w.a.governor.full || w.a.governor.stopped {
				t.Fatalf("%s: %+v", name, w.a.governor)
			}
		}
	}
}

func TestWhileRepairIsStoppedReorderingIsNoLoss(t *testing.T) {
	w := linked(1, testline.Conditions{Delay: 5 * ms, Jitter: 5 * ms, Loss: 0.35})
	w.stream(message{size: 1200}, 2, ms, 20*time.Second)
	if o, stopped := w.outcome(), w.a.governor.stopped; !stopped || o.lost > len(w.sent)*36/100 || o.disordered > 0 {
		t.Errorf("stopped: %v; %d of %d lost, %d out of order", stopped, o.lost, len(w.sent), o.disordered)
	}
}

func TestTurningRepairOffReordersNothing(t *testing.T) {
	w := linked(1, testline.Conditions{Delay: 10 * ms, Loss: 0.1})
	w.stream(message{size: 100}, 1, ms, time.Second)
	w.a.SetDeadline(0)
	w.stream(message{size: 100}, 1, ms, time.Second)
	if o := w.outcome(); o.disordered > 0 || o.lost < 70 {
		t.Errorf("%d out of order, %d lost", o.disordered, o.lost)
	}
}

func TestReportsKeepToALowRate(t *testing.T) {
	w := linked(1, testline.Conditions{Delay: 10 * ms, Loss: 0.05})
	w.b.SetRate(100_000)
	if w.stream(message{size: 1200}, 2, ms, 5*time.Second); w.b.offered*8/5 > 60_000 {
		t.Errorf("the receiver sends %d bits a second", w.b.offered*8/5)
	}
}

func TestALongerPathWithLossIsNoFullLine(t *testing.T) {
	w := linked(1, testline.Conditions{})
	w.set(testline.Conditions{Delay: 25 * ms, Loss: 0.1})
	w.stream(message{size: 1344}, 1, ms, 10*time.Second)
	if o, info := w.outcome(), w.a.Info(w.now); o.lost != 0 || info.FullRate != 0 {
		t.Errorf("%d lost, and %+v", o.lost, info)
	}
}

func TestOneClassMayOvertakeAnotherByFar(t *testing.T) {
	for _, unicast := range []bool{false, true} {
		w := linked(1, testline.Conditions{Delay: ms})
		w.send(message{size: 100, flow: 1, unicast: unicast})
		w.a.step(w.now)
		straggler := &w.b.flying[len(w.b.flying)-1]
		delayed := *straggler
		w.b.flying = w.b.flying[:len(w.b.flying)-1]
		w.stream(message{size: 100, flow: 2, dscp: 46, unicast: unicast}, 1000, ms, 9*ms)
		w.run(2 * ms)
		w.b.flying = slices.Insert(w.b.flying, 0, delayed, flight{underlay.Datagram{Remote: delayed.Remote, Payload: slices.Clone(delayed.Payload)}, UDP, delayed.due})
		if o := w.outcome(); o.lost != 0 || w.b.drops(drops.LinkReplay) != 1 || w.a.config.Counts.Resent != 0 {
			t.Errorf("unicast %v: %d lost, and %d replays refused of one", unicast, o.lost, w.b.drops(drops.LinkReplay))
		}
	}
}

func TestMemoryIsBoundedWhateverThePeerLeavesUnsaid(t *testing.T) {
	const limit = 1 << 20
	w := linked(1, testline.Conditions{Delay: ms}, func(c *Config) { c.Store = parcel.NewStore(limit) })
	w.b.Cut = true // no report arrives, and so no resend
	seen := 0
	w.lose(1200, func() bool { seen++; return seen%100 == 0 })
	for range 500 {
		w.stream(message{size: 1200}, 20, ms, ms)
		if a, b := w.a.config.Store.Used(), w.b.config.Store.Used(); max(a, b) > limit/2 {
			t.Fatalf("%d and %d bytes are kept", a, b)
		}
	}
	w.send(message{size: 100})
	if o := w.outcome(); o.lost != 100 || o.disordered != 0 || w.a.config.Store.Used()+w.b.config.Store.Used() != 0 {
		t.Errorf("%d lost of 100, %d out of order, and %d bytes still kept", o.lost, o.disordered, w.a.config.Store.Used()+w.b.config.Store.Used())
	}
}

func TestTheFirstReleaseIsSentNothingNew(t *testing.T) {
	w := linked(1, testline.Conditions{Loss: 0.1}, func(c *Config) { c.Repairs, c.Steers = false, false })
	theirs := newOpener(w.b.config.ReceivingSecret)
	w.a.passes = func(d underlay.Datagram) bool {
		plaintext, counter, _ := theirs.open(slices.Clone(d.Payload))
		if content := plaintext[0]; spaceOf(counter) != 0 || content > contentPiece && content < contentIP || content == contentProbe && plaintext[1] > 0xf {
			t.Fatalf("it gets %x with the counter %x", plaintext, counter)
		}
		return len(d.Payload) <= 1472
	}
	w.stream(message{size: 1000, dscp: 46}, 1, ms, time.Second)
	w.stream(message{size: 3000}, 1, ms, time.Second)
	if o := w.outcome(); o.lost > 500 || o.damaged != 0 {
		t.Errorf("%d lost, %d damaged", o.lost, o.damaged)
	}
}

func TestLaneNumbersWrap(t *testing.T) {
	w := linked(1, testline.Conditions{Delay: 10 * ms, Loss: 0.1})
	*w.a.repairer.numbers.of(0), *w.b.lanes.next.of(0) = math.MaxUint32-500, math.MaxUint32-500
	w.stream(message{size: 2000}, 1, ms, time.Second)
	if o := w.outcome(); o.lost != 0 || o.disordered != 0 || w.b.drops(drops.LinkLost) != 0 {
		t.Errorf("%d lost, %d out of order", o.lost, o.disordered)
	}
}
