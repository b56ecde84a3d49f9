package gateway

import (
	"sync"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay/memnet"
)

// bypass is a transit with a dearer way round it. The origin lies beyond a link of any length.
//
//	origin ─── near ─── transit ─── receiver
//	             └───────────────────┘
type bypass struct {
	origin, near, transit, receiver *node
}

func newBypass(w *world, toOrigin time.Duration) bypass {
	b := bypass{origin: w.add()}
	b.near = w.add(b.origin)
	b.receiver, b.transit = w.add(), w.add()
	b.receiver.dial(b.near, 1000)
	b.transit.dial(b.near, 10)
	b.transit.dial(b.receiver, 10)
	b.origin.config.LinkTimeout, b.near.config.LinkTimeout = 10*time.Second, 10*time.Second
	w.setPath(b.origin, b.near, memnet.Path{Delay: toOrigin})
	return b
}

// watch starts the world, and returns once the origin knows of a viewer at the receiver.
func (b bypass) watch() *viewer {
	b.origin.world.start()
	v := b.receiver.view(testGroup)
	time.Sleep(20 * time.Second)
	return v
}

// playThrough does something in the middle of a stream, and returns how long that took.
func (n *node) playThrough(s stream, event func()) (took time.Duration) {
	var playing sync.WaitGroup
	playing.Go(func() { n.play(s) })
	defer playing.Wait()
	time.Sleep(s.lasts / 3)
	began := time.Now()
	event()
	return time.Since(began)
}

func (n *node) stop() {
	n.world.must(n.Close())
	n.Gateway = nil
}

var steady = stream{group: testGroup, interval: 10 * ms, lasts: 12 * time.Second}

func TestAStartingTransitDrawsNoTrafficBeforeItKnowsTheOrigin(t *testing.T) {
	for _, hasStub := range []bool{false, true} {
		inWorld(t, func(w *world) {
			b := newBypass(w, 0)
			if hasStub { // a neighbour that is quick to tell the little that it knows
				b.transit.dial(w.add(), 10)
			}
			v := b.watch()
			b.transit.stop()
			const delay = 100 * ms
			setPaths := func(path memnet.Path) {
				w.network.SetPath(b.near.address, b.transit.address, path)
				w.network.SetPath(b.receiver.address, b.transit.address, path)
			}
			setPaths(memnet.Path{Delay: delay})
			b.origin.playThrough(steady, func() {
				for b.transit.start(); b.transit.link(b.near).Sessions == 0; {
					time.Sleep(ms)
				}
				// The offers have come, and the records that they draw are slow, as a big database is.
				time.Sleep(delay * 3 / 2)
				setPaths(memnet.Path{Delay: delay, Stalled: true})
				time.Sleep(time.Second)
				setPaths(memnet.Path{Delay: delay})
			})
			if verdict, carried := v.judge(steady), b.transit.link(b.receiver).SentPackets; !verdict.whole() || carried < 500 {
				t.Errorf("with a stub %t: %+v, and the transit carried %d", hasStub, verdict, carried)
			}
		})
	}
}

// The origin may hear that the links stand before the transit does.
func TestAStartingTransitNeedNotHaveHeardThatItIsListed(t *testing.T) {
	inWorld(t, func(w *world) {
		b := newBypass(w, 0)
		v := b.watch()
		b.transit.stop()
		setPaths := func(path memnet.Path) {
			w.network.SetPath(b.near.address, b.transit.address, path)
			w.network.SetPath(b.receiver.address, b.transit.address, path)
		}
		setPaths(memnet.Path{Loss: 1}) // the briefings end before the links come up
		b.origin.playThrough(steady, func() {
			b.transit.start()
			time.Sleep(200 * ms)
			setPaths(memnet.Path{Stalled: true})
			time.Sleep(time.Second)
			if b.transit.link(b.receiver).SentPackets == 0 {
				t.Error("the transit carries nothing")
			}
			setPaths(memnet.Path{})
		})
		if verdict := v.judge(steady); !verdict.whole() {
			t.Errorf("%+v", verdict)
		}
	})
}

func TestAStoppingTransitWaitsForAFarOrigin(t *testing.T) {
	sparse := stream{group: testGroup, interval: 1300 * ms, lasts: 14300 * ms}
	for name, test := range map[string]struct {
		delay   time.Duration
		stream  stream
		hasLeaf bool
		longest time.Duration
	}{
		"near":              {5 * ms, steady, false, 2200 * ms},
		"far":               {350 * ms, steady, false, 3 * time.Second},
		"farthest":          {900 * ms, steady, false, 4 * time.Second},
		"far and sparse":    {700 * ms, sparse, false, 3500 * ms},
		"far, with a leaf":  {350 * ms, steady, true, 3 * time.Second},
		"near, with a leaf": {5 * ms, steady, true, 2200 * ms},
	} {
		inWorld(t, func(w *world) {
			b := newBypass(w, test.delay)
			if test.hasLeaf {
				w.add(b.transit)
			}
			v := b.watch()
			took := b.origin.playThrough(test.stream, b.transit.stop)
			if verdict := v.judge(test.stream); verdict.Lost > 0 || took > test.longest {
				t.Errorf("%s: the stop took %v: %+v", name, took, verdict)
			}
		})
	}
}

func TestAStoppingTransitServesThoseWithNoOtherWayToTheEnd(t *testing.T) {
	inWorld(t, func(w *world) {
		b := newBypass(w, 0)
		leaf := w.add(b.transit)
		b.watch()
		v := leaf.view(testGroup)
		time.Sleep(time.Second)
		var stopped time.Time
		took := b.origin.playThrough(steady, func() { b.transit.stop(); stopped = time.Now() })
		v.judge(steady)
		if early := stopped.Sub(v.lastCame); early > 2*steady.interval || took > 2200*ms {
			t.Errorf("the stop took %v, and the leaf's stream ended %v before it", took, early)
		}
	})
}

func TestAStopIsPromptWhenThereIsNothingToHandOver(t *testing.T) {
	inWorld(t, func(w *world) {
		b, lone := newBypass(w, 0), w.add()
		b.watch()
		expectStop := func(n *node, within time.Duration) {
			began := time.Now()
			if n.stop(); time.Since(began) > within {
				t.Errorf("%s took %v to stop", n.name, time.Since(began))
			}
		}
		expectStop(lone, 0)
		b.origin.play(stream{group: testGroup, interval: 10 * ms, lasts: time.Second})
		time.Sleep(2 * time.Minute)
		expectStop(b.transit, 600*ms)                                  // idle by now
		b.origin.playThrough(steady, func() { expectStop(b.near, 0) }) // the only way
	})
}

func TestAStopDoesNotWaitForEverForAnOriginThatHearsNothing(t *testing.T) {
	inWorld(t, func(w *world) {
		b := newBypass(w, 0)
		b.watch()
		took := b.origin.playThrough(steady, func() {
			w.network.SetPath(b.near.address, b.origin.address, memnet.Path{Stalled: true})
			b.transit.stop()
		})
		if took < 5*time.Second || took > 5100*ms {
			t.Errorf("the stop took %v", took)
		}
	})
}

var stricterConfigs = map[string]struct {
	tighten func(*Config)
	counter string
}{
	"no transit":  {func(c *Config) { c.Policy.Transit = new(false) }, "no_transit"},
	"a rule":      {func(c *Config) { c.Policy.Rules = []Rule{{Action: Deny, Origin: "g1"}} }, "policy"},
	"max_forgery": {func(c *Config) { c.MaxForgery = linkstate.MinMaxForgery }, "dense_credential"},
}

func TestAStricterReloadGivesAFarOriginNotice(t *testing.T) {
	for name, test := range stricterConfigs {
		inWorld(t, func(w *world) {
			b := newBypass(w, 900*ms)
			v := b.watch()
			b.origin.playThrough(steady, func() {
				test.tighten(&b.transit.config)
				for range 20 { // a further reload must not end the notice
					w.must(b.transit.Reload(b.transit.config))
				}
			})
			if verdict := v.judge(steady); verdict.Lost > 0 {
				t.Errorf("%s: %+v", name, verdict)
			}
		})
	}
}

func TestTheNoticeOfAStricterReloadEnds(t *testing.T) {
	for name, test := range stricterConfigs {
		inWorld(t, func(w *world) {
			b := newBypass(w, 0)
			b.watch()
			w.network.SetPath(b.near.address, b.origin.address, memnet.Path{Stalled: true})
			test.tighten(&b.transit.config)
			w.must(b.transit.Reload(b.transit.config))
			b.origin.play(stream{group: testGroup, interval: 100 * ms, lasts: 7 * time.Second})
			if refused := b.transit.Status().Drops[test.counter]; refused < 17 || refused > 20 {
				t.Errorf("%s: %d packets were refused, where 20 came after the notice", name, refused)
			}
		})
	}
}

func TestARuleHoldsAtOnceForOurSiteAndWhereThereIsNoWayRound(t *testing.T) {
	inWorld(t, func(w *world) {
		b := newBypass(w, 0)
		leaf := w.add(b.transit)
		beyond := b.watch()
		own, behind := b.transit.view(testGroup), leaf.view(testGroup)
		time.Sleep(time.Second)
		w.network.SetPath(b.near.address, b.origin.address, memnet.Path{Stalled: true})
		stricterConfigs["a rule"].tighten(&b.transit.config)
		w.must(b.transit.Reload(b.transit.config))
		s := stream{group: testGroup, interval: 100 * ms, lasts: time.Second}
		b.origin.play(s)
		if lost := [...]int{own.judge(s).Lost, behind.judge(s).Lost, beyond.judge(s).Lost}; lost != [...]int{10, 10, 0} {
			t.Errorf("of 10, our site, the leaf and the receiver went without %v", lost)
		}
	})
}
