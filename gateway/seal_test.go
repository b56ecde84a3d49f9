package gateway

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/seal"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay/memnet"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/netstack"
)

func sealedTo(names ...string) []Stream {
	return []Stream{{Group: netip.PrefixFrom(testGroup.Addr(), 32), Seal: true, To: names}}
}

func (n *node) reloadStreams(streams []Stream) {
	n.world.t.Helper()
	n.config.Streams = streams
	n.world.must(n.Reload(n.config))
}

// watchKeys returns a function that counts the keys under which packets have left the gateway.
func (n *node) watchKeys() func() int {
	var mu sync.Mutex
	serials := map[uint32]bool{}
	n.overlay.AddTap(func(frames []netstack.Frame, outbound bool) {
		mu.Lock()
		defer mu.Unlock()
		for _, frame := range frames {
			if packet, _ := ibfproto.Strip(nil, frame.Packet); outbound && seal.IsSealed(packet) {
				serials[seal.SerialOf(packet)] = true
			}
		}
	})
	return func() int { mu.Lock(); defer mu.Unlock(); return len(serials) }
}

func (m *member) expectEachOnce(t *testing.T, first, end int) {
	t.Helper()
	got := m.got()
	for number := first; number < end; number++ {
		if got[number] != 1 {
			t.Fatalf("datagram %d of %d to %d came %d times", number, first, end, got[number])
		}
	}
}

func TestThoseWhoStayLoseNothingAsTheKeyChanges(t *testing.T) {
	inWorld(t, func(w *world) {
		origin := w.add()
		transit := w.add(origin)
		stays, comesAndGoes, struck, revoked := w.add(transit), w.add(transit), w.add(transit), w.add(transit)
		origin.config.Streams, origin.config.KeyPeriod = sealedTo("g*"), 20*time.Second
		w.setPath(origin, transit, memnet.Path{Delay: 20 * time.Millisecond})
		w.start()
		steady, others := stays.join(testGroup), []*member{struck.join(testGroup), revoked.join(testGroup)}
		time.Sleep(time.Second)
		keys, sent := origin.watchKeys(), 0
		stream := func(what string, d time.Duration, newKeys int) {
			t.Helper()
			before, count := keys(), int(d/(20*time.Millisecond))
			origin.send(testGroup, sent, sent+count, 20*time.Millisecond)
			if sent += count; keys()-before != newKeys {
				t.Errorf("%s brought %d new keys, and not %d", what, keys()-before, newKeys)
			}
		}
		stream("the start", time.Second, 1)
		stream("two periods", 40*time.Second, 2)

		newcomer, joinedAt := comesAndGoes.join(testGroup), sent
		stream("a join", time.Second, 1)
		newcomer.expectEachOnce(t, joinedAt+5, sent-5)
		w.must(newcomer.Close())
		stream("a leave", time.Second, 1)

		origin.reloadStreams(sealedTo(stays.name, revoked.name))
		cutOff := []int{sent, 0}
		stream("a change of to", time.Second, 1)
		stays.reloadList(w.ca.List(nil, revoked.settings.Load().credential.Certificate))
		cutOff[1] = sent + 5
		stream("a revocation", time.Second, 1)
		_, err := origin.Rekey(w.t.Context())
		w.must(err)
		stream("a re-keying", time.Second, 1)

		time.Sleep(time.Second)
		steady.expectEachOnce(t, 0, sent)
		for i, m := range others {
			if last := slices.Max(slices.Collect(maps.Keys(m.got()))); last >= cutOff[i] {
				t.Errorf("member %d was cut off at %d, and got %d", i, cutOff[i], last)
			}
		}
		if problems := stays.Status().Problems; slices.ContainsFunc(problems, func(p Problem) bool { return p.Kind != "untrusted" }) {
			t.Errorf("the member reports %+v", problems)
		}
	})
}

func TestASealedStreamWaitsForAKeyThatIsLateAndSaysIfNoneComes(t *testing.T) {
	inWorld(t, func(w *world) {
		origin := w.add()
		far := w.add(origin)
		origin.config.Streams = sealedTo()
		w.start()
		m := far.join(testGroup)
		time.Sleep(time.Second)
		w.network.SetPath(origin.address, far.address, memnet.Path{Stalled: true})
		origin.send(testGroup, 0, 100, 10*time.Millisecond)
		if got := len(m.got()); got > 0 {
			t.Fatalf("%d datagrams came before their key", got)
		}
		w.network.SetPath(origin.address, far.address, memnet.Path{})
		time.Sleep(time.Second)
		m.expectEachOnce(t, 0, 100)

		w.network.SetPath(origin.address, far.address, memnet.Path{Stalled: true})
		origin.reloadStreams(sealedTo("*"))
		origin.send(testGroup, 100, 200, 60*time.Millisecond)
		if problem := far.problem("withheld"); !strings.Contains(problem, "but not their key") || far.Status().Drops["seal_no_key"] == 0 {
			t.Errorf("the member says %q", problem)
		}
	})
}

func TestSealingIsTurnedOnAndOffWithNoLoss(t *testing.T) {
	// Either the terms or the packets come first.
	for _, stalled := range []bool{false, true} {
		inWorld(t, func(w *world) {
			origin := w.add()
			far := w.add(origin)
			path := memnet.Path{Delay: 30 * time.Millisecond, Loss: 0.05}
			origin.config.Repair, far.config.Repair = time.Second, time.Second
			w.start()
			m := far.join(testGroup)
			time.Sleep(time.Second)
			const count = 350
			for i, streams := range [][]Stream{nil, sealedTo(), nil} {
				path.Stalled = stalled
				w.network.SetPath(origin.address, far.address, path)
				origin.reloadStreams(streams)
				origin.send(testGroup, i*count, i*count+50, 20*time.Millisecond)
				path.Stalled = false
				w.network.SetPath(origin.address, far.address, path)
				origin.send(testGroup, i*count+50, (i+1)*count, 20*time.Millisecond)
				if sealed := origin.Status().Flows[0].Sealed; sealed != (streams != nil) {
					t.Errorf("after change %d, sealed is %v", i, sealed)
				}
			}
			time.Sleep(2 * time.Second)
			m.expectEachOnce(t, 0, 3*count)
		})
	}
}

// spoiler changes the last byte of each packet that it passes on.
type spoiler struct{}

func (spoiler) Name() string { return "spoiler" }

func (spoiler) Handle(packet *netstack.Packet, next func(*netstack.Packet)) {
	packet.Bytes[len(packet.Bytes)-1]++
	next(packet)
}

func TestAProtectedSealedStreamOutlivesATransitThatAltersIt(t *testing.T) {
	inWorld(t, func(w *world) {
		origin := w.add()
		liar, honest := w.add(origin), w.add(origin)
		far := w.add(liar, honest)
		origin.config.Streams, liar.extra = sealedTo(), []Option{WithStages(spoiler{})}
		origin.config.Streams[0].Protect = true
		w.setPath(honest, far, memnet.Path{Delay: 20 * time.Millisecond})
		w.start()
		m := far.join(testGroup)
		time.Sleep(time.Second)
		origin.send(testGroup, 0, 200, 10*time.Millisecond)
		time.Sleep(2 * time.Second)
		m.expectEachOnce(t, 0, 200)
		if problem := far.problem("forgery"); far.Status().Drops["seal_unauthentic"] != 200 || !strings.Contains(problem, "come through "+liar.name) {
			t.Errorf("the member says %q, with %v", problem, far.Status().Drops)
		}
	})
}

func TestASealedStreamReachesEachPartOfASplitTree(t *testing.T) {
	inWorld(t, func(w *world) {
		origin := w.add()
		hub := w.add(origin)
		origin.config.Streams, origin.config.MaxShim = sealedTo(), 32
		for range 12 {
			w.add(hub)
		}
		w.start()
		var members []*member
		for _, n := range w.nodes[1:] {
			members = append(members, n.join(testGroup))
		}
		time.Sleep(time.Second)
		origin.expectDelivery(1, members...)
		if parts := len(origin.Status().Flows[0].Shims); parts < 2 {
			t.Errorf("the tree has %d parts", parts)
		}
	})
}

func TestASiteThatToLeavesOutGetsNothingAndSeesWhy(t *testing.T) {
	inWorld(t, func(w *world) {
		origin := w.add()
		onTheWay := w.add(origin)
		named := w.add(onTheWay)
		origin.config.Streams = []Stream{{Group: netip.MustParsePrefix("239.1.0.0/16"), To: []string{"paris", "*3"}}}
		w.start()
		leftOut, welcome := onTheWay.join(testGroup), named.join(testGroup)
		time.Sleep(2 * time.Second)
		if by := onTheWay.Status().Groups[0].LeftOutBy; !slices.Equal(by, []string{origin.name}) || onTheWay.problem("withheld") != "" {
			t.Errorf("while nothing is sent, it is left out by %v, and says %q", by, onTheWay.problem("withheld"))
		}
		origin.expectDelivery(1, welcome)
		time.Sleep(2 * time.Second)
		want := fmt.Sprintf("g1 sends %v only to the gateways in its stream's to, which leaves us out", testGroup.Addr())
		if problem := onTheWay.problem("withheld"); len(leftOut.got()) > 0 || !strings.Contains(problem, want) || named.problem("withheld") != "" {
			t.Errorf("it got %v, and says %q", leftOut.got(), problem)
		}
		origin.reloadStreams(nil)
		origin.expectDelivery(2, welcome, leftOut)
		if time.Sleep(time.Second); onTheWay.problem("withheld") != "" {
			t.Error("the problem has outlived its cause")
		}
	})
}
