package gateway

import (
	"math"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/underlay/memnet"
)

var (
	otherGroup = netip.MustParseAddrPort("239.1.2.3:5002") // only the port tells it apart
	heavy      = stream{group: testGroup, size: 1200, burst: 9, interval: 4 * ms, lasts: 8 * time.Second}
	light      = stream{group: otherGroup, size: 64, interval: 10 * ms, lasts: 8 * time.Second}
	narrowLine = memnet.Path{Delay: 5 * ms, Rate: 8e6, Queue: 100_000}
)

// chain starts gateways of which each dials the one before, over paths with that delay.
func (w *world) chain(length int, delay time.Duration, adjust func(i int, config *Config)) {
	for i := range length {
		if n := w.add(w.nodes[max(i-1, 0):i]...); i > 0 {
			w.setPath(n, w.nodes[i-1], memnet.Path{Delay: delay})
		}
		if adjust != nil {
			adjust(i, &w.nodes[i].config)
		}
	}
	w.start()
}

func TestAStreamCrossesThreeLossyHopsWhole(t *testing.T) {
	for name, s := range map[string]stream{
		"steady":     {group: testGroup, size: 1200, burst: 2, interval: ms, lasts: 2 * time.Second},
		"fragmented": {group: testGroup, size: 9000, interval: 10 * ms, lasts: 2 * time.Second},
	} {
		inWorld(t, func(w *world) {
			w.chain(4, 10*ms, nil)
			origin, viewer := w.nodes[0], w.nodes[3].view(testGroup)
			time.Sleep(time.Second)
			for i := range 3 {
				w.setPath(w.nodes[i], w.nodes[i+1], memnet.Path{Delay: 10 * ms, Loss: 0.02})
			}
			origin.play(s)
			if got := viewer.judge(s); !got.whole() || got.P99 > 150*ms {
				t.Errorf("%s: %+v", name, got)
			}
			out, in := origin.link(w.nodes[1]), w.nodes[1].link(origin)
			if math.Abs(out.SentLoss-0.02) > 0.015 || math.Abs(in.ReceivedLoss-out.SentLoss) > 0.005 || out.SentLossAfterRepair != 0 || out.Resends == 0 || len(origin.Status().Problems) > 0 {
				t.Errorf("%s: the sender shows %+v and %v, and the receiver %+v", name, out, origin.Status().Problems, in)
			}
		})
	}
}

func TestAStreamStaysInOrderWhileALossyLinkChangesItsConnection(t *testing.T) {
	inWorld(t, func(w *world) {
		w.chain(2, 10*ms, nil)
		origin, far := w.nodes[0], w.nodes[1]
		viewer, s := far.view(testGroup), stream{group: testGroup, size: 100, interval: ms, lasts: 6 * time.Second}
		time.Sleep(time.Second)
		w.setPath(origin, far, memnet.Path{Delay: 10 * ms, Loss: 0.1})
		time.AfterFunc(time.Second, func() {
			settings := *far.overlay.Settings()
			settings.Credential = w.ca.Gateway(far.name, "198.18.0.2/16")
			apply, err := far.overlay.Prepare(settings)
			if err != nil {
				t.Error(err)
				return
			}
			apply()
		})
		origin.play(s)
		if got := viewer.judge(s); !got.whole() || origin.link(far).Renewing {
			t.Errorf("%+v over %+v", got, origin.link(far))
		}
	})
}

func TestTheLowerDeadlineWinsAndReloads(t *testing.T) {
	inWorld(t, func(w *world) {
		w.chain(2, 10*ms, func(i int, config *Config) { config.Repair = time.Duration(i+1) * 300 * ms })
		origin, far := w.nodes[0], w.nodes[1]
		if a, b := origin.link(far).RepairMS, far.link(origin).RepairMS; a != 300 || b != 300 {
			t.Errorf("the ends use %d and %d ms", a, b)
		}
		far.config.Repair = RepairOff
		w.must(far.Reload(far.config))
		viewer, s := far.view(testGroup), stream{group: testGroup, interval: 2 * ms, lasts: 6 * time.Second}
		time.Sleep(2 * time.Second)
		w.setPath(origin, far, memnet.Path{Delay: 10 * ms, Loss: 0.05})
		origin.play(s)
		if got, link := viewer.judge(s), origin.link(far); got.Lost < 100 || link.Resends > 0 || link.SentLossAfterRepair < 0.03 || !strings.Contains(origin.problem("lossy"), "repair is off") {
			t.Errorf("with repair off: %+v over %+v, and %v", got, link, origin.Status().Problems)
		}
	})
}

func TestASlowQueueInTheHostHoldsUpNoOtherNeighbour(t *testing.T) {
	inWorld(t, func(w *world) {
		origin := w.add()
		slow, fast := w.add(origin), w.add(origin)
		w.start()
		w.network.SetPath(origin.address, slow.address, memnet.Path{Rate: 2e6, Queue: 50 << 20, QueueInHost: true})
		starved, served := slow.view(testGroup), fast.view(testGroup)
		time.Sleep(time.Second)
		s := stream{group: testGroup, size: 1200, burst: 60, interval: 40 * ms, lasts: 5 * time.Second}
		origin.play(s)
		if problem := origin.problem("congested"); !strings.Contains(problem, "rate: 1.9Mbit") && !strings.Contains(problem, "rate: 1.8Mbit") {
			t.Errorf("the origin says %q", problem)
		}
		if got := served.judge(s); !got.whole() || got.P99 > ms || origin.log.count("link down") > 0 {
			t.Errorf("the fast member: %+v", got)
		}
		if got, counted := starved.judge(s), origin.Status().Drops["link_queue_full"]; got.Lost != int(counted) || got.Disordered > 0 || got.P99 > 700*ms || got.Lost > s.count()-900 {
			t.Errorf("the slow member: %+v, with %d drops counted", got, counted)
		}
	})
}

func TestWithARateALightStreamLosesNothingBesideAHeavyOne(t *testing.T) {
	for name, adjust := range map[string]func(origin, far *Config){
		"on the far end's entry": func(_, far *Config) { far.Peers[0].Rate = 7.5e6 },
		"at the top level":       func(origin, _ *Config) { origin.Rate = 7.5e6 },
	} {
		inWorld(t, func(w *world) {
			w.chain(2, 5*ms, nil)
			origin, far := w.nodes[0], w.nodes[1]
			adjust(&origin.config, &far.config)
			w.must(origin.Reload(origin.config))
			w.must(far.Reload(far.config))
			big, small := far.view(testGroup), far.view(otherGroup)
			time.Sleep(2 * time.Second)
			w.setPath(origin, far, narrowLine)
			go origin.play(heavy)
			origin.play(light)
			if link, problem := origin.link(far), origin.problem("congested"); link.QueueDelayMS < 100 || link.SentLoss > 0 || !strings.Contains(problem, "7.5Mbit") {
				t.Errorf("%s: the origin shows %+v and %q", name, link, problem)
			}
			if got := small.judge(light); !got.whole() || got.P99 > 15*ms {
				t.Errorf("%s: the light stream: %+v", name, got)
			}
			// 7.5 Mbit/s, less the light stream and the headers, for 8.2 s.
			if got := big.judge(heavy); math.Abs(float64(heavy.count()-got.Lost)/5600-1) > 0.02 || got.Disordered > 0 {
				t.Errorf("%s: the heavy stream: %+v of %d", name, got, heavy.count())
			}
		})
	}
}

func TestLinksShareTheTopLevelRateFairly(t *testing.T) {
	inWorld(t, func(w *world) {
		origin := w.add()
		origin.config.Rate = 7.5e6
		for range 4 {
			w.add(origin)
		}
		w.start()
		sparse := light
		sparse.group = netip.MustParseAddrPort("239.9.9.9:1")
		small, big := w.nodes[1].view(sparse.group), []*viewer{w.nodes[2].view(testGroup), w.nodes[3].view(testGroup), w.nodes[4].view(testGroup)}
		time.Sleep(time.Second)
		go origin.play(heavy)
		origin.play(sparse)
		if got := small.judge(sparse); !got.whole() || got.P99 > 5*ms {
			t.Errorf("the light stream: %+v", got)
		}
		for _, viewer := range big {
			if got := heavy.count() - viewer.judge(heavy).Lost; math.Abs(float64(3*got)/5600-1) > 0.04 {
				t.Errorf("a member got %d of the heavy stream", got)
			}
		}
	})
}

func TestAFullLineIsNamedWithItsCure(t *testing.T) {
	inWorld(t, func(w *world) {
		w.chain(2, 5*ms, nil)
		origin, far := w.nodes[1], w.nodes[0]
		far.view(testGroup)
		time.Sleep(time.Second)
		w.setPath(origin, far, narrowLine)
		origin.play(heavy)
		problem := origin.problem("congested")
		if !regexp.MustCompile(`about (7\.9|8).* Mbit/s.*{address: "10.0.0.1:4254", rate: 7\.[56]Mbit}`).MatchString(problem) || far.problem("congested") == "" {
			t.Errorf("the origin says %q, and the far end %v", problem, far.Status().Problems)
		}
		if time.Sleep(time.Minute); len(origin.Status().Problems) > 0 || origin.log.count("lossy")+far.log.count("lossy") > 0 {
			t.Errorf("afterwards: %v, or it was called lossy", origin.Status().Problems)
		}
	})
}

func TestALossyPathIsNamed(t *testing.T) {
	for name, test := range map[string]struct {
		memnet.Path
		idle bool
		says string
	}{
		"idle":          {memnet.Path{Loss: 0.4}, true, "loses"},
		"cured":         {memnet.Path{Delay: 5 * ms, Loss: 0.15}, false, "made up for it"},
		"beyond repair": {memnet.Path{Delay: 5 * ms, Loss: 0.5}, false, "more than repair can cure"},
		"too far":       {memnet.Path{Delay: 150 * ms, Loss: 0.02}, false, "set repair: 1.3s"},
	} {
		inWorld(t, func(w *world) {
			w.chain(2, test.Delay, func(_ int, config *Config) { config.LinkTimeout = 2 * time.Second })
			origin, far := w.nodes[0], w.nodes[1]
			far.view(testGroup)
			time.Sleep(time.Second)
			w.setPath(origin, far, test.Path)
			if test.idle {
				time.Sleep(20 * time.Second)
			} else {
				origin.play(stream{group: testGroup, size: 500, interval: 2 * ms, lasts: 9 * time.Second})
			}
			if !strings.Contains(origin.problem("lossy"), test.says) || far.problem("lossy") == "" || origin.log.count("congested") > 0 {
				t.Errorf("%s: the origin says %v, and the far end %v", name, origin.Status().Problems, far.Status().Problems)
			}
		})
	}
}
