package gateway

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay/memnet"
)

var thousand = stream{group: testGroup, size: 200, interval: ms, lasts: 5 * time.Second}

func (s stream) lasting(d time.Duration) stream {
	s.lasts = d
	return s
}

// ring starts gateways of which each dials the one before, and the first the last.
func (w *world) ring(size int, adjust func(i int, config *Config)) {
	for i := range size {
		w.add(w.nodes[max(i-1, 0):i]...)
	}
	w.nodes[0].dial(w.nodes[size-1], 0)
	for i, n := range w.nodes {
		if w.setPath(n, w.nodes[(i+1)%size], memnet.Path{Delay: 3 * ms}); adjust != nil {
			adjust(i, &n.config)
		}
	}
	w.start()
}

// cutAfter silences one direction between two gateways, later.
func (w *world) cutAfter(d time.Duration, from, to *node) {
	time.AfterFunc(d, func() { w.network.SetPath(from.address, to.address, memnet.Path{Cut: true}) })
}

func TestASilentLinkLosesNothingWhereThereIsAWayRound(t *testing.T) {
	for _, size := range []int{5, 12} {
		for link := range 2 {
			for _, ways := range [][2]bool{{true, false}, {false, true}, {true, true}} {
				t.Run(fmt.Sprint("ring of ", size, ", link ", link, ways), func(t *testing.T) {
					inWorld(t, func(w *world) {
						w.ring(size, nil)
						w.silenceUnderAStream(w.nodes[link], w.nodes[link+1], ways[0], ways[1])
					})
				})
			}
		}
	}
}

func (w *world) silenceUnderAStream(upper, lower *node, down, up bool) {
	viewer, s := w.nodes[2].view(testGroup), thousand.lasting(2*time.Second)
	time.Sleep(time.Second)
	if down {
		w.cutAfter(300*ms, upper, lower)
		time.AfterFunc(700*ms, func() {
			if carrier := upper.link(lower).Carrier; carrier != "detour" {
				w.t.Errorf("the carrier is %q", carrier)
			}
		})
	}
	if up {
		w.cutAfter(300*ms, lower, upper)
	}
	w.nodes[0].play(s)
	if got := viewer.judge(s); got.Lost > 0 || got.Twice > 0 || got.Gap > 200*ms {
		w.t.Errorf("%+v", got)
	}
	if time.Sleep(3 * time.Second); upper.link(lower).State == "up" || lower.link(upper).State == "up" {
		w.t.Error("the detour has outlasted the stream's move")
	}
}

func TestALinkThatFailsAgainAfterHealingLosesNothing(t *testing.T) {
	for _, times := range [][2]time.Duration{{1200 * ms, 600 * ms}, {1500 * ms, 1500 * ms}, {2500 * ms, 600 * ms}, {300 * ms, 300 * ms}} {
		inWorld(t, func(w *world) {
			w.ring(4, nil)
			origin, member := w.nodes[0], w.nodes[1]
			viewer, s := member.view(testGroup), stream{group: testGroup, interval: 4 * ms, lasts: 7 * time.Second}
			time.Sleep(time.Second)
			for at, path := range map[time.Duration]memnet.Path{0: {Cut: true}, times[0]: {Delay: 3 * ms}, times[0] + times[1]: {Cut: true}} {
				time.AfterFunc(500*ms+at, func() { w.setPath(origin, member, path) })
			}
			origin.play(s)
			if got := viewer.judge(s); got.Lost > 0 || got.Twice > 0 || got.Gap > 200*ms {
				t.Errorf("cut and healed for %v: %+v", times, got)
			}
		})
	}
}

// lateReader is a host so busy that the reader of its UDP socket waits long for a processor.
type lateReader struct {
	*memnet.Host
	pause *atomic.Int64
}

func (r lateReader) Receive(lane int, until time.Time) ([]underlay.Datagram, int, error) {
	time.Sleep(time.Duration(r.pause.Swap(0)))
	return r.Host.Receive(lane, until)
}

func TestAReaderThatWaitsForAProcessorMovesNoLink(t *testing.T) {
	inWorld(t, func(w *world) {
		origin := w.add()
		member := w.add(origin)
		bystander := w.add(origin, member)
		var pause atomic.Int64
		member.overriding = []Option{func(o *options) { o.transport = lateReader{o.transport.(*memnet.Host), &pause} }}
		w.start()
		viewer, s := member.view(testGroup), thousand.lasting(time.Second)
		time.Sleep(time.Second)
		time.AfterFunc(300*ms, func() { pause.Store(int64(400 * ms)) })
		time.AfterFunc(650*ms, func() {
			if carrier := origin.link(member).Carrier; carrier != "udp" {
				t.Errorf("the carrier is %q", carrier)
			}
		})
		origin.play(s)
		if got, strays := viewer.judge(s), bystander.link(origin).ReceivedPackets; !got.whole() || strays > 0 {
			t.Errorf("%+v, and the bystander carried %d packets", got, strays)
		}
	})
}

func TestTwoLinksMayFailTogether(t *testing.T) {
	inWorld(t, func(w *world) {
		origin, member := w.add(), w.add()
		member.dial(origin, 10)
		near, far := w.add(origin, member), w.add()
		far.dial(origin, 50)
		far.dial(member, 50)
		w.start()
		viewer, s := member.view(testGroup), thousand.lasting(3*time.Second)
		time.Sleep(time.Second)
		time.AfterFunc(300*ms, func() {
			w.setPath(origin, member, memnet.Path{Cut: true})
			w.setPath(origin, near, memnet.Path{Cut: true})
		})
		origin.play(s)
		if got := viewer.judge(s); got.Lost > 0 || got.Twice > 0 || got.Gap > 200*ms {
			t.Errorf("%+v", got)
		}
	})
}

func TestADetourAvoidsAGatewayThatCouldRefuseWhatIsInside(t *testing.T) {
	inWorld(t, func(w *world) {
		w.ring(3, func(i int, config *Config) {
			config.Policy.Rules = [][]Rule{nil, {{Action: Deny, Source: netip.MustParsePrefix("fe80::/10")}}, {{Action: Deny, Group: netip.MustParsePrefix("239.0.0.0/8")}}}[i]
		})
		origin, member, refuser := w.nodes[0], w.nodes[1], w.nodes[2]
		viewer, s := member.view(testGroup), thousand.lasting(time.Second)
		time.Sleep(time.Second)
		w.cutAfter(500*ms, origin, member)
		origin.play(s)
		if got := viewer.judge(s); got.Lost < 490 || refuser.link(origin).ReceivedPackets > 0 {
			t.Errorf("%+v, and the refuser carried %d packets", got, refuser.link(origin).ReceivedPackets)
		}

		// The far end's own rules judge what is inside, and not the envelope.
		refuser.config.Policy.Rules = nil
		w.must(refuser.Reload(refuser.config))
		w.setPath(origin, member, memnet.Path{Delay: 3 * ms})
		time.Sleep(10 * time.Second)
		w.cutAfter(500*ms, origin, member)
		if origin.play(s); viewer.judge(s).Lost > 0 || member.Status().Drops["policy"] > 0 {
			t.Errorf("with a willing gateway on the way: %v", member.Status().Drops)
		}
	})
}

// On random graphs with a ring in them, any link of the tree may fail, at any moment and in either direction.
func TestSimulationOfOneLinksFailure(t *testing.T) {
	for seed := range uint64(*seeds / 10) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			inWorld(t, func(w *world) { w.failOneLink(rand.New(rand.NewPCG(seed, 1))) })
		})
	}
}

func (w *world) failOneLink(random *rand.Rand) {
	size := 3 + random.IntN(5)
	w.ring(size, func(i int, config *Config) {
		if config.Peers[0].Cost = 1 + random.IntN(30); i > 1 && i < size-1 && random.IntN(2) == 0 {
			w.nodes[i].dial(w.nodes[random.IntN(i-1)], 1+random.IntN(30))
		}
	})
	origin, byName := pick(random, w.nodes), map[string]*node{}
	var viewers []*viewer
	for _, n := range w.nodes {
		if byName[n.name] = n; n != origin && (len(viewers) == 0 || random.IntN(2) == 0) {
			viewers = append(viewers, n.view(testGroup))
		}
	}
	s := stream{group: testGroup, size: 100 + random.IntN(3000), burst: 1 + random.IntN(4), interval: 20 * ms, lasts: 4 * time.Second}
	time.Sleep(time.Second)
	time.AfterFunc(time.Duration(100+random.IntN(500))*ms, func() {
		branch := pick(random, origin.Status().Flows[0].Tree)
		ends := []*node{byName[branch.From], byName[branch.To]}
		for _, from := range [][]int{{0}, {1}, {0, 1}}[random.IntN(3)] {
			w.cutAfter(0, ends[from], ends[1-from])
		}
	})
	origin.play(s)
	for _, viewer := range viewers {
		if got := viewer.judge(s); got.Lost > 0 || got.Twice > 0 || got.Gap > 200*ms {
			w.t.Errorf("%+v", got)
		}
	}
}

func TestStreamsLeaveABadPathAndDoNotOscillate(t *testing.T) {
	for name, test := range map[string]struct {
		direct memnet.Path
		cost   int
		moves  int
	}{
		"long and lossy":       {memnet.Path{Delay: 40 * ms, Loss: 0.15}, 0, 1},
		"only lossy":           {memnet.Path{Delay: 3 * ms, Loss: 0.2}, 0, 1},
		"mostly lost":          {memnet.Path{Delay: 3 * ms, Loss: 0.6}, 0, 1},
		"the operator's word":  {memnet.Path{Delay: 40 * ms, Loss: 0.15}, 10, 0},
		"full of our own load": {memnet.Path{Delay: 3 * ms, Rate: 500_000, Queue: 20_000}, 0, 0},
	} {
		inWorld(t, func(w *world) {
			w.ring(3, func(i int, config *Config) { config.Peers[0].Cost = []int{0, test.cost, 0}[i] })
			origin, member := w.nodes[0], w.nodes[1]
			member.view(testGroup)
			w.setPath(origin, member, test.direct)
			s, done := stream{group: testGroup, size: 1200, interval: 10 * ms, lasts: 2 * time.Minute}, make(chan bool)
			go func() { origin.play(s); close(done) }()
			moves, via := 0, member.name
			for second := range 120 {
				if time.Sleep(time.Second); origin.Status().Gateways[1].Via != via {
					moves, via = moves+1, origin.Status().Gateways[1].Via
				}
				if second == 29 && moves != test.moves {
					t.Errorf("%s: %d moves within 30 s, and the link is %+v", name, moves, origin.link(member))
				}
			}
			if <-done; moves != test.moves {
				t.Errorf("%s: the stream moved %d times", name, moves)
			}
		})
	}
}

func TestALinkRunsOverTCPWhileUDPIsBlocked(t *testing.T) {
	blocked := memnet.Path{Delay: 5 * ms, Filter: func([]byte) bool { return false }}
	inWorld(t, func(w *world) {
		origin := w.add()
		member, unwilling := w.add(origin), w.add(origin)
		unwilling.config.TCPFallback = new(false)
		w.setPath(origin, member, blocked)
		w.setPath(origin, unwilling, blocked)
		w.start()
		if link := origin.link(member); link.State != "up" || link.Carrier != "tcp" || link.Cost != 30 || member.problem("udp_blocked") == "" || origin.link(unwilling).State != "udp_blocked" {
			t.Fatalf("after 3 s the links are %+v", origin.Status().Links)
		}
		viewer, s := member.view(testGroup), stream{group: testGroup, size: 1200, burst: 2, interval: ms, lasts: 6 * time.Second}
		time.Sleep(time.Second)
		time.AfterFunc(time.Second, func() { w.setPath(origin, member, memnet.Path{Delay: 5 * ms}) })
		time.AfterFunc(4*time.Second, func() {
			if link := origin.link(member); link.Carrier != "udp" || link.Cost != 10 || member.problem("udp_blocked") != "" {
				t.Errorf("3 s after UDP's return the link is %+v", link)
			}
			w.setPath(origin, member, blocked)
		})
		origin.play(s)
		if got := viewer.judge(s); !got.whole() || origin.link(member).Carrier != "tcp" || origin.log.count("link down") > 0 {
			t.Errorf("%+v over %+v", got, origin.link(member))
		}
	})
}

func TestDampingNeverCutsTheOnlyPath(t *testing.T) {
	inWorld(t, func(w *world) {
		w.chain(3, 3*ms, nil)
		origin, transit := w.nodes[0], w.nodes[1]
		viewer, s := w.nodes[2].view(testGroup), stream{group: testGroup, interval: 10 * ms, lasts: 65 * time.Second}
		time.Sleep(time.Second)
		for at := time.Second; at < time.Minute; at += 10 * time.Second {
			time.AfterFunc(at, func() { w.setPath(origin, transit, memnet.Path{Cut: true}) })
			time.AfterFunc(at+1500*ms, func() { w.setPath(origin, transit, memnet.Path{Delay: 3 * ms}) })
		}
		origin.play(s)
		if got, link := viewer.judge(s), origin.link(transit); got.Lost > 1000 || got.Twice > 0 || !link.Damped || link.State != "up" || origin.problem("flapping") == "" {
			t.Errorf("after 9 s of outage: %+v over %+v", got, link)
		}
		if time.Sleep(3 * time.Minute); origin.link(transit).Cost != 10 || len(origin.Status().Problems) > 0 {
			t.Errorf("after a quiet time: %+v, %v", origin.link(transit), origin.Status().Problems)
		}
	})
}

func TestAGatewayThatKeepsCrashingIsAvoided(t *testing.T) {
	inWorld(t, func(w *world) {
		origin := w.add()
		crasher, sound := w.add(origin), w.add()
		member := w.add(crasher)
		sound.dial(origin, 50)
		sound.dial(member, 50)
		w.start()
		viewer, s := member.view(testGroup), stream{group: testGroup, interval: 10 * ms, lasts: time.Minute}
		crash := func(times int) {
			for range times {
				crasher.crash()
				time.Sleep(1500 * ms)
				w.setPath(crasher, origin, memnet.Path{})
				w.setPath(crasher, member, memnet.Path{})
				crasher.start()
				time.Sleep(4500 * ms)
			}
		}
		crash(3)
		go origin.play(s)
		crash(10)
		if got := viewer.judge(s); !got.whole() || !strings.Contains(origin.problem("flapping"), crasher.name) {
			t.Errorf("%+v, and the origin says %v", got, origin.Status().Problems)
		}
	})
}

func TestAPatientNeighbourTakesARestartedGatewayAtOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		w.chain(2, ms, func(_ int, config *Config) { config.LinkTimeout = 30 * time.Second })
		patient, restarter := w.nodes[0], w.nodes[1]
		restarter.crash()
		restarter.address = netip.MustParseAddr("10.0.9.9") // so the old connection hears no reset
		restarter.start()
		member := restarter.join(testGroup)
		time.Sleep(2 * time.Second)
		if patient.expectDelivery(1, member); patient.problem("conflict") != "" {
			t.Error(patient.problem("conflict"))
		}
	})
}

func TestAStallOfTCPAloneEndsNoLink(t *testing.T) {
	inWorld(t, func(w *world) {
		w.chain(2, ms, nil)
		origin, member := w.nodes[0], w.nodes[1]
		viewer, s := member.view(testGroup), stream{group: testGroup, interval: 10 * ms, lasts: 40 * time.Second}
		time.Sleep(time.Second)
		w.setPath(origin, member, memnet.Path{Stalled: true})
		time.AfterFunc(25*time.Second, func() {
			if origin.problem("stalled") == "" || member.problem("stalled") == "" {
				t.Errorf("the ends say %v and %v", origin.Status().Problems, member.Status().Problems)
			}
			w.setPath(origin, member, memnet.Path{})
		})
		origin.play(s)
		if got, link := viewer.judge(s), origin.link(member); !got.whole() || link.Sessions != 1 || link.Renewing || origin.log.count("link down") > 0 {
			t.Errorf("%+v over %+v", got, link)
		}
	})
}

func TestChangingThePeersLosesNoPacket(t *testing.T) {
	for name, peers := range map[string][]Peer{
		"respelled":                 {{Address: "origin.example"}},
		"removed, with another way": nil,
	} {
		inWorld(t, func(w *world) {
			w.ring(3, nil)
			origin, member := w.nodes[0], w.nodes[1]
			w.network.SetName("origin.example", origin.address, netip.MustParseAddr("10.0.9.9")) // which is dead
			viewer := member.view(testGroup)
			time.Sleep(time.Second)
			member.config.Peers = peers
			w.must(member.Reload(member.config))
			origin.play(thousand)
			if got, link := viewer.judge(thousand), origin.link(member); got.Lost > 0 || got.Twice > 0 || link.Sessions != len(peers) || origin.log.count("link down") != 1-len(peers) {
				t.Errorf("%s: %+v over %+v", name, got, link)
			}
		})
	}
}
