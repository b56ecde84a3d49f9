package link

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
)

// watch shows a pricer a path for that long, and returns the costs that it announces in turn.
func watch(p *pricer, now *time.Time, d time.Duration, path func() channel.Info) (costs []float64) {
	for end, last := now.Add(d), p.cost; now.Before(end); *now = now.Add(time.Second) {
		if cost := p.look(path(), *now); cost != last {
			costs, last = append(costs, cost), cost
		}
	}
	return costs
}

// probed is a path of which only ten seconds of probes are known.
func probed(random *rand.Rand, roundTrip time.Duration, loss float64) func() channel.Info {
	lost := make([]bool, 80)
	return func() (path channel.Info) {
		for range 8 {
			lost = append(lost[1:], random.Float64() < loss)
		}
		for _, missing := range lost {
			if missing {
				path.Outward.Missing++
			}
		}
		path.LeastRoundTrip, path.Outward.Arrived = roundTrip, 80-path.Outward.Missing
		return path
	}
}

func TestACostFollowsLargeAndLastingChangesAlone(t *testing.T) {
	var p pricer
	now, random := time.Now(), rand.New(rand.NewPCG(1, 1))
	expect := func(what string, d time.Duration, path func() channel.Info, changes int, low, high float64) {
		t.Helper()
		if costs := watch(&p, &now, d, path); len(costs) > changes || p.cost < low || p.cost > high {
			t.Fatalf("%s: the cost went through %v to %v", what, costs, p.cost)
		}
	}
	expect("at first", time.Second, probed(random, 100*time.Millisecond, 0), 1, 30, 30)
	expect("a small change", time.Hour, probed(random, 120*time.Millisecond, 0.005), 0, 30, 30)
	expect("a short one", 10*time.Second, probed(random, time.Second, 0), 0, 30, 30)
	expect("a shorter path", 40*time.Second, probed(random, 10*time.Millisecond, 0), 1, 12, 12)
	expect("a full line", time.Hour, func() channel.Info {
		return channel.Info{LeastRoundTrip: time.Second, Full: true, Outward: channel.Sample{Arrived: 1000, Missing: 2000}}
	}, 0, 12, 12)
	expect("loss", time.Minute, probed(random, 10*time.Millisecond, 0.15), 2, 16, 45)
	expect("more of it, seen by probes alone", time.Hour, probed(random, 10*time.Millisecond, 0.15), 4, 22, 55)
}

func TestAPathThatOurOwnTrafficSpoilsIsTriedEverLessOften(t *testing.T) {
	var p pricer
	now := time.Now()
	costs := watch(&p, &now, time.Hour, func() channel.Info {
		if p.cost > 20 { // the traffic has left
			return channel.Info{}
		}
		return channel.Info{Outward: channel.Sample{Arrived: 1000, Missing: 1000}}
	})
	if len(costs) > 10 {
		t.Errorf("in an hour the cost went through %v", costs)
	}
}

func TestDampingBeginsAtTheThirdFlapAndFades(t *testing.T) {
	var d damper
	now := time.Now()
	for flap := range 50 {
		now = now.Add(5 * time.Second)
		if d = d.flapped(now); d.damps(now) != (flap >= 2) {
			t.Fatalf("after flap %d: %+v", flap, d)
		}
	}
	if !d.damps(now.Add(119*time.Second)) || d.damps(now.Add(121*time.Second)) || d.flapped(now.Add(5*time.Minute)).damps(now.Add(5*time.Minute)) {
		t.Errorf("it does not fade in two minutes: %+v", d)
	}
}
