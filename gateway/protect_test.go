package gateway

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay/memnet"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/netstack"
)

var protectAll = []Stream{{Group: netip.MustParsePrefix("239.0.0.0/8"), Protect: true}, {Group: netip.MustParsePrefix("ff05::/16"), Protect: true}}

// maxProtectedGap is the promise for paths whose delays differ by less.
const maxProtectedGap = 50 * ms

// diamond has a near and a far transit between an origin, which protects, and a member.
type diamond struct {
	*world
	origin, near, far, member *node
	delays                    map[[2]*node]time.Duration
}

func newDiamond(w *world) *diamond {
	d := &diamond{world: w, origin: w.add()}
	d.near, d.far = w.add(d.origin), w.add(d.origin)
	d.member = w.add(d.near, d.far)
	d.origin.config.Streams = protectAll
	d.delays = map[[2]*node]time.Duration{{d.origin, d.near}: 2 * ms, {d.near, d.member}: 2 * ms, {d.origin, d.far}: 15 * ms, {d.far, d.member}: 15 * ms}
	d.shape(memnet.Path{})
	return d
}

func (d *diamond) shape(path memnet.Path) {
	for ends, delay := range d.delays {
		path.Delay = delay
		d.setPath(ends[0], ends[1], path)
	}
}

// viewSoon joins, and waits until the origin knows.
func (n *node) viewSoon(group netip.AddrPort) *viewer {
	defer time.Sleep(300 * ms)
	return n.view(group)
}

// playDuring plays the stream while the events happen, one after each equal part of it.
func (n *node) playDuring(s stream, events ...func()) {
	var playing sync.WaitGroup
	playing.Go(func() { n.play(s) })
	for _, event := range events {
		time.Sleep(s.lasts / time.Duration(len(events)+1))
		event()
	}
	playing.Wait()
}

// freezer is a transport that can stop reading. With its paths cut too, its gateway is as after SIGSTOP.
// A stage could not do this: it runs under a lock, and the fake clock stands still while anyone waits for one.
type freezer struct {
	underlay.Transport
	thawed atomic.Pointer[chan struct{}]
}

func (f *freezer) Receive(lane int, until time.Time) ([]underlay.Datagram, int, error) {
	datagrams, overflowed, err := f.Transport.Receive(lane, until)
	if thawed := f.thawed.Load(); thawed != nil {
		<-*thawed
	}
	return datagrams, overflowed, err
}

// freezable takes effect at the next start.
func (n *node) freezable() *freezer {
	f := new(freezer)
	n.overriding = append(n.overriding, func(o *options) { f.Transport, o.transport = o.transport, f })
	return f
}

// freeze silences the gateway, and lets what is sent to it pile up until thaw.
func (f *freezer) freeze(n *node, delays map[[2]*node]time.Duration) (thaw func()) {
	thawed := make(chan struct{})
	silence := func(cut bool) {
		for ends, delay := range delays {
			if i := slices.Index(ends[:], n); i >= 0 {
				n.world.network.SetPath(n.address, ends[1-i].address, memnet.Path{Delay: delay, Cut: cut})
			}
		}
	}
	f.thawed.Store(&thawed)
	silence(true)
	return func() {
		silence(false)
		close(thawed)
	}
}

func (w *world) expectUnbroken(what string, v *viewer, s stream) {
	w.t.Helper()
	if got := v.judge(s); !got.whole() || got.Gap >= maxProtectedGap {
		w.t.Errorf("%s: %+v", what, got)
	}
}

func TestAProtectedStreamOutlivesATransit(t *testing.T) {
	for name, frozenFor := range map[string]time.Duration{"a crash": 0, "a short freeze": 300 * ms, "a long freeze": 2 * time.Second} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				d := newDiamond(w)
				ice := d.near.freezable()
				w.start()
				v, s := d.member.viewSoon(testGroup), stream{group: testGroup, interval: 5 * ms, lasts: 6 * time.Second}
				if frozenFor > 0 {
					d.origin.playDuring(s, func() { time.AfterFunc(frozenFor, ice.freeze(d.near, d.delays)) })
				} else {
					d.origin.playDuring(s, d.near.crash, func() { d.shape(memnet.Path{}); d.near.start() })
				}
				w.expectUnbroken(name, v, s)

				time.Sleep(10 * time.Second)
				s.lasts = time.Second
				d.origin.playDuring(s, d.far.crash)
				w.expectUnbroken("the other transit's crash, after the first is back", v, s)
				if drops := d.member.Status().Drops; drops["protect_duplicate"] == 0 || drops["protect_lost"]+drops["protect_untimely"] > 0 {
					t.Errorf("the member counts %v", drops)
				}
			})
		})
	}
}

func TestTheOtherTreeMakesUpForLossWithNoRepair(t *testing.T) {
	inWorld(t, func(w *world) {
		d := newDiamond(w)
		d.member.config.Repair = RepairOff
		w.start()
		v := d.member.viewSoon(testGroup)
		w.network.SetPath(d.near.address, d.member.address, memnet.Path{Delay: 2 * ms, Loss: 0.1})
		for _, size := range []int{100, 4000} {
			s := stream{group: testGroup, size: size, interval: 2 * ms, lasts: time.Second}
			d.origin.play(s)
			w.expectUnbroken("with loss on the fast tree", v, s)
		}
	})
}

func TestWhatBothTreesLoseIsCountedAndTheTimerLetsTheRestGo(t *testing.T) {
	inWorld(t, func(w *world) {
		d := newDiamond(w)
		d.origin.config.Repair = RepairOff
		w.start()
		m := d.member.join(testGroup)
		time.Sleep(time.Second)
		d.far.crash()
		d.origin.send(testGroup, 0, 1, 10*ms)
		w.setPath(d.origin, d.near, memnet.Path{Cut: true})
		d.origin.send(testGroup, 1, 3, 0)
		w.setPath(d.origin, d.near, memnet.Path{})
		d.origin.send(testGroup, 3, 4, 100*ms)
		early := len(m.got())
		time.Sleep(200 * ms)
		if lost := d.member.Status().Drops["protect_lost"]; early != 1 || m.got()[3] != 1 || lost != 2 {
			t.Errorf("%d came at once, then %v, and %d count as lost", early, m.got(), lost)
		}
	})
}

func TestProtectionComesAndGoesByReloadWithNothingLostOrDoubled(t *testing.T) {
	inWorld(t, func(w *world) {
		d := newDiamond(w)
		exempt := append([]Stream{{Group: netip.PrefixFrom(testGroup.Addr(), 32)}}, protectAll...)
		d.origin.config.Streams = nil
		w.start()
		v, s := d.member.viewSoon(testGroup), stream{group: testGroup, interval: ms, lasts: 2 * time.Second}
		var protected []bool
		reload := func(streams []Stream) func() {
			return func() {
				d.origin.config.Streams = streams
				w.must(d.origin.Reload(d.origin.config))
				time.Sleep(5 * ms)
				protected = append(protected, d.origin.Status().Flows[0].SecondTree != nil)
			}
		}
		d.origin.playDuring(s, reload(protectAll), reload(exempt), reload(protectAll), reload(nil))
		time.Sleep(time.Second)
		v.mu.Lock()
		got := len(v.numbers)
		v.mu.Unlock()
		if lost := v.judge(s).Lost; lost != 0 || got != s.count() || !slices.Equal(protected, []bool{true, false, true, false}) {
			t.Errorf("%d of %d came and %d are lost; protected: %v", got, s.count(), lost, protected)
		}
	})
}

func TestAMemberJoinsLateLeavesAndReturnsWithNoWait(t *testing.T) {
	inWorld(t, func(w *world) {
		d := newDiamond(w)
		w.start()
		stays, s := d.far.viewSoon(testGroup), stream{group: testGroup, interval: 2 * ms, lasts: 4 * time.Second}
		var (
			visitor *member
			back    *viewer
		)
		d.origin.playDuring(s, func() { visitor = d.member.join(testGroup) }, func() { w.must(visitor.Close()) }, func() { back = d.member.view(testGroup) })
		w.expectUnbroken("the member that stays, and is a transit too", stays, s)
		if got := back.judge(s); got.Disordered > 0 || got.P99 > 31*ms || s.count()-got.Lost < 480 || d.member.Status().Drops["protect_lost"] > 0 {
			t.Errorf("after its return: %+v, with the drops %v", got, d.member.Status().Drops)
		}
	})
}

func TestARestartedOriginIsHeardAtOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		d := newDiamond(w)
		w.start()
		m := d.member.join(testGroup)
		time.Sleep(time.Second)
		d.origin.send(testGroup, 0, 100, ms)
		d.origin.kill()
		d.origin.start()
		time.Sleep(10 * time.Second)
		d.origin.expectDelivery(100, m)
	})
}

// renumberer is a transit's stage that makes every number wild.
type renumberer struct{}

func (renumberer) Name() string { return "renumberer" }

func (renumberer) Handle(packet *netstack.Packet, next func(*netstack.Packet)) {
	number := packet.Shim.Number()
	number.Count += 1 << 30
	packet.Shim.SetNumber(number)
	next(packet)
}

func TestATransitThatForgesNumbersCannotStopTheStream(t *testing.T) {
	inWorld(t, func(w *world) {
		d := newDiamond(w)
		d.near.extra = []Option{WithStages(renumberer{})}
		w.start()
		m := d.member.join(testGroup)
		time.Sleep(time.Second)
		d.origin.send(testGroup, 0, 100, 10*ms)
		time.Sleep(time.Second)
		// The forger's copy is one, as it could always repeat a packet. The true one is the other.
		for number, copies := range m.got() {
			if number >= 30 && copies != 2 {
				t.Fatalf("datagram %d came %d times", number, copies)
			}
		}
		if len(m.got()) != 100 {
			t.Errorf("%d datagrams came", len(m.got()))
		}
	})
}

func TestSplitTreesAndIPv6FragmentsAreProtected(t *testing.T) {
	inWorld(t, func(w *world) {
		d, group := newDiamond(w), netip.MustParseAddrPort("[ff05::7]:5000")
		members := []*node{d.member, w.add(d.near, d.far), w.add(d.near, d.far), w.add(d.near, d.far)}
		d.origin.config.MaxShim = 32
		for i, n := range w.nodes {
			credential, files := w.ca.Gateway(n.name, fmt.Sprintf("fd18::%d/64", i+1)), n.name+"-ipv6"
			w.must(w.dir.Save(files, credential.Certificate, credential.Key))
			n.config.Cert, n.config.Key = w.dir.Certificate(files), w.dir.Key(files)
		}
		w.start()
		var viewers []*viewer
		for _, n := range members {
			viewers = append(viewers, n.viewSoon(group))
		}
		s, shims := stream{group: group, size: 3000, interval: 5 * ms, lasts: 500 * ms}, 0
		d.origin.playDuring(s, func() { shims = len(d.origin.Status().Flows[0].Shims); d.near.crash() })
		for _, v := range viewers {
			w.expectUnbroken("a member", v, s)
		}
		if shims <= 2 {
			t.Errorf("the two trees have %d shims", shims)
		}
	})
}

func TestUnprotectedNamesWhatEveryPathCrosses(t *testing.T) {
	inWorld(t, func(w *world) {
		d := newDiamond(w)
		stub := w.add(d.member)
		w.start()
		m := stub.join(testGroup)
		d.member.join(testGroup)
		expect := func(number int, want string) {
			t.Helper()
			time.Sleep(3 * time.Second)
			d.origin.expectDelivery(number, m)
			time.Sleep(time.Second)
			var got []string
			for _, p := range d.origin.Status().Problems {
				if _, shared, _ := strings.Cut(p.Message, " avoids "); p.Kind == "unprotected" {
					shared, _, _ = strings.Cut(shared, ";")
					got = append(got, p.Subject+": "+shared)
				}
			}
			if strings.Join(got, ". ") != want {
				t.Errorf("got %q, want %q", got, want)
			}
		}
		expect(1, "g5: the gateway g4, or the link from g4 to g5")

		stub.dial(d.far, 0)
		w.must(stub.Reload(stub.config))
		expect(2, "")

		for i, policy := range []Policy{{Transit: new(false)}, {Rules: []Rule{{Action: Deny, Origin: "g1"}}}} {
			d.near.config.Policy = policy
			w.must(d.near.Reload(d.near.config))
			expect(3+i, "g4: the gateway g3, or the link from g1 to g3. g5: the gateway g3, or the link from g1 to g3")
		}
	})
}

func TestOnlyProtectedPacketsHaveANumber(t *testing.T) {
	inWorld(t, func(w *world) {
		d, other := newDiamond(w), netip.MustParseAddrPort("239.9.9.9:5000")
		d.origin.config.Streams = []Stream{{Group: netip.PrefixFrom(testGroup.Addr(), 32), Protect: true}}
		w.start()
		d.member.join(testGroup)
		d.member.join(other)
		time.Sleep(time.Second)
		var numbered []bool
		d.origin.overlay.AddTap(func(frames []netstack.Frame, _ bool) {
			for _, frame := range frames {
				shim, _, _ := ibfproto.Parse(frame.Packet)
				numbered = append(numbered, shim.Numbered())
			}
		})
		d.origin.send(other, 0, 1, 0)
		d.origin.send(testGroup, 0, 1, 0)
		if !slices.Equal(numbered, []bool{false, true, true}) {
			t.Errorf("the origin's frames are numbered: %v", numbered)
		}
	})
}
