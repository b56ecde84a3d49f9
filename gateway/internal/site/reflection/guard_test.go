package reflection

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

const (
	ms   = time.Millisecond
	tick = 5 * ms
)

// packet is one that will come to the gateway of a site, from a sender there.
type packet struct {
	site            int
	sender, payload uint64
}

// reflector sends at one site, as its own, what the overlay has brought to the other.
type reflector struct {
	site      int
	roundTrip time.Duration
	loss      float64
}

// world is two sites, in steps of a millisecond. Hosts are senders from 1, and reflectors from firstReflector.
type world struct {
	t          *testing.T
	guards     [2]*Guard
	reflectors []reflector
	random     *rand.Rand
	buffer     *stack.PacketBuffer // stands for every packet, so it has all the references
	now        time.Duration
	holding    bool
	due        map[time.Duration][]packet

	packets  []packet // Held.Port is an index into these
	came     []time.Duration
	last     map[packet]int
	passed   map[uint64]int // by sender, like the next two
	lost     map[uint64]int
	named    map[uint64]time.Duration // at the first Drop
	delayed  int
	maxDelay time.Duration
}

const firstReflector = 1000

func newWorld(t *testing.T, reflectors ...reflector) *world {
	w := &world{
		t: t, guards: [2]*Guard{New(), New()}, reflectors: reflectors, random: rand.New(rand.NewPCG(1, 2)), buffer: newBuffer(5),
		due: map[time.Duration][]packet{}, last: map[packet]int{}, passed: map[uint64]int{}, lost: map[uint64]int{}, named: map[uint64]time.Duration{},
	}
	t.Cleanup(w.buffer.DecRef)
	return w
}

func newBuffer(size int) *stack.PacketBuffer {
	return stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithData(make([]byte, size))})
}

// rhythm is bursts of packets, with a pause that is fixed or has that mean.
type rhythm struct {
	pause  time.Duration
	burst  int
	random bool
}

func (w *world) send(site int, sender uint64, r rhythm, varying bool, until time.Duration) {
	payload := uint64(1)
	for at := w.now + time.Duration(sender)*ms; at < until; {
		for range r.burst {
			if w.due[at] = append(w.due[at], packet{site, sender, payload}); varying {
				payload++
			}
		}
		if r.random {
			at += time.Duration(w.random.ExpFloat64() * float64(r.pause)).Round(ms)
		} else {
			at += r.pause
		}
	}
}

// hash spreads small numbers over the guard's tables.
func hash(n uint64) uint64 {
	n *= 0x9e3779b97f4a7c15
	return n ^ n>>29
}

func (w *world) run(until time.Duration) {
	for ; w.now < until; w.now += ms {
		for _, p := range w.due[w.now] {
			w.holding = w.judge(p) == Hold || w.holding
			delete(w.due, w.now)
		}
		if w.holding && w.now%tick == 0 {
			w.holding = w.advance()
		}
	}
}

func (w *world) judge(p packet) Verdict {
	const storm = 300_000
	if w.packets, w.came = append(w.packets, p), append(w.came, w.now); len(w.packets) > storm {
		w.t.Fatalf("a storm after %v", w.now)
	}
	verdict := w.guards[p.site].Judge(Copy{hash(p.payload), hash(^p.sender), true, Held{len(w.packets) - 1, w.buffer}}, w.now)
	switch verdict {
	case Pass:
		w.forward(len(w.packets) - 1)
	case Drop:
		if w.lost[p.sender]++; w.named[p.sender] == 0 {
			w.named[p.sender] = w.now
		}
	}
	return verdict
}

func (w *world) advance() (trials bool) {
	for _, g := range w.guards {
		released, dropped, left := g.Advance(w.now)
		for _, h := range released {
			w.delayed, w.maxDelay = w.delayed+1, max(w.maxDelay, w.now-w.came[h.Port])
			w.forward(h.Port)
			h.Packet.DecRef()
		}
		for _, h := range dropped {
			w.lost[w.packets[h.Port].sender]++
			h.Packet.DecRef()
		}
		trials = trials || left
	}
	return trials
}

func (w *world) forward(index int) {
	p := w.packets[index]
	flow := packet{site: p.site, sender: p.sender}
	if p.sender < firstReflector && index < w.last[flow] {
		w.t.Fatalf("at %v a packet of host %d has been overtaken", w.now, p.sender)
	}
	w.last[flow] = index
	w.passed[p.sender]++
	if w.guards[1-p.site].Judge(Copy{Payload: hash(p.payload), Sender: hash(^p.sender)}, w.now) != Pass {
		w.t.Fatal("a packet from the overlay was stopped")
	}
	for i, r := range w.reflectors {
		if at := w.now + r.roundTrip; r.site == p.site && w.random.Float64() >= r.loss {
			w.due[at] = append(w.due[at], packet{p.site, firstReflector + uint64(i), p.payload})
		}
	}
}

// finish checks that the hosts have lost nothing, and that the guards hold nothing.
func (w *world) finish() {
	w.t.Helper()
	for sender, lost := range w.lost {
		if sender < firstReflector {
			w.t.Errorf("host %d lost %d packets, from %v", sender, lost, w.named[sender])
		}
	}
	for _, g := range w.guards {
		if g.held != 0 || len(g.trials) > 0 {
			w.t.Errorf("%d bytes are still held, in %d trials", g.held, len(g.trials))
		}
	}
	if references := w.buffer.ReadRefs(); references != 1 {
		w.t.Errorf("%d references are left", references)
	}
}

func (w *world) expectBroken(within time.Duration, mostCopies int) {
	w.t.Helper()
	w.finish()
	for i := range uint64(len(w.reflectors)) {
		if named, copies := w.named[firstReflector+i], w.passed[firstReflector+i]; named == 0 || named > within || copies > mostCopies {
			w.t.Errorf("reflector %d was named after %v, and made %d copies", i, named, copies)
		}
	}
	if len(w.due) > 0 {
		w.t.Error("packets are still going round")
	}
}

func every(pause time.Duration) rhythm { return rhythm{pause: pause, burst: 1} }

func TestHonestHostsWithEqualPayloadsLoseNothing(t *testing.T) {
	const length = 12 * time.Second
	for name, test := range map[string]struct {
		hosts   []rhythm
		delayed float64 // the greatest share
	}{
		"one alone":        {[]rhythm{every(10 * ms)}, 0},
		"20 a second":      {[]rhythm{every(50 * ms), every(50 * ms)}, 0},
		"1000 a second":    {[]rhythm{every(ms), every(ms)}, 0.1},
		"unequal":          {[]rhythm{every(10 * ms), every(time.Second)}, 0.1},
		"slow and slower":  {[]rhythm{every(400 * ms), every(4 * time.Second)}, 0.3},
		"many":             {[]rhythm{every(5 * ms), every(30 * ms), every(70 * ms), every(110 * ms), every(time.Second)}, 0.1},
		"bursts":           {[]rhythm{{500 * ms, 20, false}, every(time.Second)}, 0.6},
		"at random":        {[]rhythm{{20 * ms, 1, true}, {time.Second, 1, true}}, 0.3},
		"bursts at random": {[]rhythm{{300 * ms, 10, true}, every(time.Second)}, 1},
	} {
		for sites := 1; sites <= 2; sites++ {
			t.Run(fmt.Sprint(name, " at ", sites), func(t *testing.T) {
				w := newWorld(t)
				for i, r := range test.hosts {
					w.send(i%sites, uint64(i+1), r, false, length)
				}
				w.run(length + memory)
				w.finish()
				// Another site's sender looks like a reflector until one trial has cleared it.
				if share := test.delayed + 0.1*float64(sites-1); float64(w.delayed) > share*float64(len(w.packets)) || w.maxDelay >= memory {
					t.Errorf("%d of %d packets were delayed, by up to %v", w.delayed, len(w.packets), w.maxDelay)
				}
			})
		}
	}
}

// Each burst can look like the echo of the one before.
func TestNoRhythmOfBurstsFitsATrial(t *testing.T) {
	for pause := 140 * ms; pause < 4*time.Second; pause = (pause * 7 / 6).Round(ms) {
		for _, random := range []bool{false, true} {
			t.Run(fmt.Sprint(pause, random), func(t *testing.T) {
				w := newWorld(t)
				w.send(0, 1, every(2*time.Second), false, 30*time.Second)
				w.send(0, 2, rhythm{pause, 8, random}, false, 30*time.Second)
				w.run(35 * time.Second)
				w.finish()
			})
		}
	}
}

func TestALoopIsBrokenAndNamed(t *testing.T) {
	const length = 15 * time.Second
	for _, trip := range []time.Duration{ms, 40 * ms, 300 * ms} {
		for name, test := range map[string]struct {
			reflectors []reflector
			copies     int
		}{
			"one way":   {[]reflector{{0, trip, 0}}, 2000},
			"both ways": {[]reflector{{0, trip, 0}, {1, trip, 0}}, 2000},
			"lossy":     {[]reflector{{0, trip, 0.1}}, 2000},
			"two":       {[]reflector{{0, trip, 0}, {0, trip, 0}}, 8000},
			"unlike":    {[]reflector{{0, trip, 0}, {0, (trip/2 + 2*ms).Round(ms), 0}}, 8000},
		} {
			for _, traffic := range []string{"single", "constant", "varying"} {
				// A lossy loop of one packet ends by itself. Two reflectors take long to run, and varying payloads try them hardest.
				if traffic == "single" && name == "lossy" || traffic != "varying" && name == "unlike" {
					continue
				}
				t.Run(fmt.Sprint(name, " ", trip, " ", traffic), func(t *testing.T) {
					w, r := newWorld(t, test.reflectors...), every(50*ms)
					if traffic == "single" {
						r.pause = length
					}
					if w.send(0, 1, r, traffic == "varying", length); name == "both ways" {
						w.send(1, 2, r, traffic == "varying", length)
					}
					w.run(length + 5*time.Second)
					w.expectBroken(min(2*time.Second+200*trip, length), test.copies)
				})
			}
		}
	}
}

func TestALoopTooBigToHoldIsConvictedSooner(t *testing.T) {
	w := newWorld(t, reflector{0, 20 * ms, 0})
	w.buffer = newBuffer(60_000)
	defer w.buffer.DecRef()
	w.send(0, 1, every(10*ms), false, 3*time.Second)
	w.run(4 * time.Second)
	w.expectBroken(1500*ms, 2000)
}

// The slower one's echoes spoil the first trials.
func TestAStormOfTwoUnlikeReflectorsEnds(t *testing.T) {
	w := newWorld(t, reflector{0, 7 * ms, 0}, reflector{0, 62 * ms, 0})
	w.buffer = newBuffer(1400)
	defer w.buffer.DecRef()
	w.send(0, 1, every(50*ms), false, 15*time.Second)
	w.run(16 * time.Second)
	w.expectBroken(15*time.Second, 150_000)
}

func TestABusyStreamHidesNoLoop(t *testing.T) {
	w := newWorld(t, reflector{0, ms, 0})
	w.send(0, 1, every(time.Hour), false, time.Second)
	w.run(10 * ms)
	for i := range uint64(4 * slots) {
		w.guards[0].Judge(Copy{Payload: hash(2 + i), Sender: 7}, w.now)
	}
	w.run(3 * time.Second)
	w.expectBroken(2*time.Second, 20)
}

func TestASentenceEndsAndSparesTheSendersOwnPackets(t *testing.T) {
	w := newWorld(t, reflector{0, ms, 0})
	w.send(0, 1, every(time.Hour), false, time.Second)
	w.run(3 * time.Second)
	w.reflectors = nil
	repeat, own := packet{0, firstReflector, 1}, packet{0, firstReflector, 2}
	if repeated, said := w.judge(repeat), w.judge(own); repeated != Drop || said != Pass {
		t.Errorf("a repetition gets verdict %d, and its own packet %d", repeated, said)
	}
	w.now += Sentence
	if w.judge(packet{0, 1, 1}); w.judge(repeat) != Pass {
		t.Error("the sentence has not ended")
	}
}

func TestMemoryIsBoundedAndTheExcessPasses(t *testing.T) {
	g, big := New(), newBuffer(60_000)
	defer big.DecRef()
	for sender := range uint64(2 * maxSuspects) {
		g.Judge(Copy{Payload: hash(sender), Sender: 1 << 60}, ms)
		for range 20 {
			if g.Judge(Copy{hash(sender), hash(^sender), true, Held{Packet: big}}, ms) == Drop {
				t.Fatal("a packet was dropped without a trial")
			}
		}
	}
	if held := int(big.ReadRefs()-1) * big.Size(); held > maxHeld || held < maxHeld/2 || len(g.trials) != maxTrials || g.suspects.Len() != maxSuspects {
		t.Errorf("%d bytes are held, in %d trials of %d suspects", held, len(g.trials), g.suspects.Len())
	}
	for now := tick; now < time.Second; now += tick {
		released, _, _ := g.Advance(now)
		for _, h := range released {
			h.Packet.DecRef()
		}
	}
	if big.ReadRefs() != 1 || g.held != 0 {
		t.Errorf("%d references and %d bytes are left", big.ReadRefs(), g.held)
	}
}
