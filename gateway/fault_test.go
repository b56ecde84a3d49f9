package gateway

import (
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/link"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay/memnet"
)

func TestFailoverMeetsItsDeadlines(t *testing.T) {
	faults := map[string]func(w *world, transit, receiver *node){
		"one way": func(w *world, transit, receiver *node) {
			w.network.SetPath(transit.address, receiver.address, memnet.Path{Cut: true})
		},
		"other way": func(w *world, transit, receiver *node) {
			w.network.SetPath(receiver.address, transit.address, memnet.Path{Cut: true})
		},
		"both ways": func(w *world, transit, receiver *node) { w.setPath(transit, receiver, memnet.Path{Cut: true}) },
		"crash":     func(_ *world, transit, _ *node) { transit.crash() },
	}
	for timeout, allowed := range map[time.Duration]time.Duration{0: 1500 * time.Millisecond, 150 * time.Millisecond: 250 * time.Millisecond} {
		for name, fault := range faults {
			inWorld(t, func(w *world) {
				origin := w.add()
				transit, spare := w.add(origin), w.add(origin)
				receiver := w.add(transit)
				receiver.dial(spare, 50)
				for _, n := range w.nodes {
					n.config.LinkTimeout = timeout
					for _, other := range w.nodes {
						w.setPath(n, other, memnet.Path{Delay: 10 * time.Millisecond})
					}
				}
				w.start()
				member := receiver.join(testGroup)
				time.Sleep(time.Second)

				const pace, count = 5 * time.Millisecond, 600
				origin.send(testGroup, 0, 100, pace)
				fault(w, transit, receiver)
				origin.send(testGroup, 100, count, pace)
				time.Sleep(time.Second)
				got := member.got()
				lost := time.Duration(count-len(got)) * pace
				if t.Logf("timeout %v, %s: lost %v", timeout, name, lost); lost > allowed || spare.link(receiver).SentPackets == 0 {
					t.Errorf("timeout %v, %s: more than %v was lost, or the spare path is unused", timeout, name, allowed)
				}
				for number, copies := range got {
					if copies > 1 {
						t.Errorf("timeout %v, %s: datagram %d came %d times", timeout, name, number, copies)
					}
				}
			})
		}
	}
}

func TestAnHourOfLossMakesNoFlap(t *testing.T) {
	inWorld(t, func(w *world) {
		a := w.add()
		b := w.add(a)
		w.setPath(a, b, memnet.Path{Delay: 20 * time.Millisecond, Filter: func([]byte) bool { return rand.Float64() >= 0.05 }})
		w.start()
		time.Sleep(time.Hour)
		if link := a.link(b); link.State != "up" || a.log.count("link down")+b.log.count("link down") > 0 || link.KeyUpdates < 25 {
			t.Errorf("after an hour: %+v", link)
		}
	})
}

func TestBothEndsDialAndOneSessionRemains(t *testing.T) {
	inWorld(t, func(w *world) {
		a := w.add()
		b := w.add()
		b.dial(a, 10)
		a.dial(b, 25)
		w.setPath(a, b, memnet.Path{Delay: 30 * time.Millisecond})
		a.start()
		b.start()
		member := b.join(testGroup)
		time.Sleep(time.Second)
		a.send(testGroup, 0, 1000, 10*time.Millisecond)
		time.Sleep(time.Minute)
		ab, ba := a.link(b), b.link(a)
		if ab.Sessions != 1 || ba.Sessions != 1 || ab.Cost != 25 || ba.Cost != 10 || a.log.count("link down") > 0 || len(member.got()) != 1000 {
			t.Errorf("%d of 1000 arrived over %+v and %+v", len(member.got()), ab, ba)
		}
		if ab.RoundTripMS < 59 || ab.RoundTripMS > 61 {
			t.Errorf("the round trip reads %v ms, and is 60", ab.RoundTripMS)
		}
	})
}

func TestRediallingBacksOffAndFollowsDNS(t *testing.T) {
	inWorld(t, func(w *world) {
		dialler, first, second := w.add(), w.add(), w.add()
		dialler.config.Peers = []Peer{{Address: "peers.example"}}
		w.start()
		if problem := dialler.problem("dial_failed"); !strings.Contains(problem, "no such host") || dialler.Status().Ready {
			t.Errorf("with no address: %q", problem)
		}

		// The name comes to stand for everyone, ourselves too.
		w.network.SetName("peers.example", dialler.address, first.address)
		time.Sleep(10 * time.Second)
		if links := dialler.Status().Links; len(links) != 1 || dialler.link(first).State != "up" {
			t.Errorf("with two addresses: %+v", links)
		}
		first.kill()
		time.Sleep(time.Minute)
		w.network.SetName("peers.example", dialler.address, second.address)
		time.Sleep(10 * time.Second)
		if status := dialler.Status(); len(status.Links) != 1 || dialler.link(second).State != "up" || len(status.Problems) > 0 {
			t.Errorf("after the name moved: %+v, %v", status.Links, status.Problems)
		}

		// A peer that turns us away each time shows how often we try.
		stranger := w.add()
		stranger.config.Policy.Blocked = []string{dialler.Status().Fingerprint}
		stranger.start()
		w.network.SetName("peers.example", stranger.address)
		time.Sleep(5 * time.Minute)
		if tries := stranger.Status().Drops["handshake_failed"]; tries < 50 || tries > 130 || dialler.log.count("refused our certificate") != 1 {
			t.Errorf("%d attempts in five minutes, and %d log lines", tries, dialler.log.count("refused our certificate"))
		}
	})
}

func TestARestartSupersedesOldRecordsWhateverTheClockSays(t *testing.T) {
	inWorld(t, func(w *world) {
		origin := w.add()
		restarter := w.add(w.add(origin))
		w.start()
		old := netip.MustParseAddrPort("239.9.9.9:1")
		restarter.join(old)
		time.Sleep(time.Second)

		restarter.crash()
		restarter.skew = -4 * time.Minute
		restarter.start()
		w.setPath(restarter, w.nodes[1], memnet.Path{})
		member := restarter.join(testGroup)
		time.Sleep(5 * time.Second)
		origin.expectDelivery(1, member)
		if groups := origin.Status().Groups; len(groups) != 1 || groups[0].Group != testGroup.Addr() {
			t.Errorf("the origin believes in %v", groups)
		}
		time.Sleep(time.Minute)
		if runs, _ := origin.overlay.Database.Gateways(0); len(runs) != 3 {
			t.Errorf("the origin still holds %d runs", len(runs))
		}
	})
}

func TestClocksMayDifferByMinutesButNotHours(t *testing.T) {
	inWorld(t, func(w *world) {
		origin := w.add()
		ahead, behind, wrong := w.add(origin), w.add(origin), w.add(origin)
		ahead.skew, behind.skew, wrong.skew = 290*time.Second, -290*time.Second, -3*time.Hour
		w.start()
		members, unlucky := []*member{ahead.join(testGroup), behind.join(testGroup)}, wrong.join(testGroup)
		for number := range 40 { // through every phase of a key period
			time.Sleep(7 * time.Second)
			origin.expectDelivery(number, members...)
		}
		if got, expired := unlucky.got(), wrong.Status().Drops["expired"]; len(got) > 0 || expired != 40 {
			t.Errorf("three hours behind: %d arrived, and %d were counted as expired", len(got), expired)
		}
		if problems := origin.Status().Problems; len(problems) != 1 || !strings.Contains(problems[0].Message, "the clock of g4 is about 3h0m0s behind ours") {
			t.Errorf("the origin reports %v", problems)
		}
	})
}

func TestAPeerThatStopsReadingStallsNoOneElse(t *testing.T) {
	inWorld(t, func(w *world) {
		hub := w.add()
		stalled, busy, origin := w.add(hub), w.add(hub), w.add(hub)
		w.start()
		w.network.SetPath(hub.address, stalled.address, memnet.Path{Stalled: true})
		// Far more records than the stream's buffers hold.
		for i := range 1500 {
			busy.overlay.Want(netip.AddrFrom4([4]byte{239, 2, byte(i >> 8), byte(i)}), interest.AnySource)
			time.Sleep(3 * time.Millisecond)
		}
		member := busy.join(testGroup)
		time.Sleep(100 * time.Millisecond)
		origin.expectDelivery(1, member)
		if known := stalled.Status().GroupCount; known != 0 {
			t.Fatalf("the stalled peer knows of %d groups", known)
		}

		time.Sleep(time.Minute)
		w.network.SetPath(hub.address, stalled.address, memnet.Path{})
		time.Sleep(time.Minute)
		stalled.expectDelivery(2, member)
	})
}

func TestAChurningGatewayStarvesNoOther(t *testing.T) {
	inWorld(t, func(w *world) {
		hub := w.add()
		churner, quiet, origin := w.add(hub), w.add(hub), w.add(hub)
		w.start()
		var member *member
		for round := range 4 {
			for i := range 5000 {
				filter := interest.AnySource
				filter.Exclude = round%2 == 0
				churner.overlay.Want(netip.AddrFrom4([4]byte{239, 2, byte(i >> 8), byte(i)}), filter)
			}
			if round == 2 {
				member = quiet.join(testGroup)
			}
			time.Sleep(20 * time.Millisecond)
		}
		origin.expectDelivery(1, member)
		if time.Sleep(5 * time.Second); origin.Status().GroupCount != 1 {
			t.Errorf("after the churn, the origin believes in %d groups", origin.Status().GroupCount)
		}
	})
}

// A neighbour can change a link's cost with each message, and it is we who announce the change.
func TestARestlessLinkCausesFewRecords(t *testing.T) {
	inWorld(t, func(w *world) {
		observer := w.add()
		restless := w.add(observer)
		w.start()
		_, before := observer.overlay.Database.Gateways(0)
		for cost := range uint16(500) {
			restless.overlay.Links.SetTargets([]link.Target{{Host: observer.address.String(), Port: DefaultPort, Cost: cost + 1}})
			time.Sleep(time.Millisecond)
		}
		time.Sleep(100 * time.Millisecond)
		_, after := observer.overlay.Database.Gateways(0)
		announced := observer.overlay.Topology().Find(restless.overlay.Database.Self().ID).Links
		if after-before > 60 || announced[0].Cost != 500 {
			t.Errorf("500 changes in half a second made %d records, and the last says %+v", after-before, announced)
		}
	})
}

func TestAStricterMaxForgeryCostsNoPacket(t *testing.T) {
	inWorld(t, func(w *world) {
		origin := w.add()
		receiver := w.add(origin)
		w.setPath(origin, receiver, memnet.Path{Delay: 50 * time.Millisecond})
		w.start()
		member := receiver.join(testGroup)
		time.Sleep(time.Second)
		origin.send(testGroup, 0, 50, 10*time.Millisecond)
		receiver.config.MaxForgery = linkstate.MinMaxForgery
		w.must(receiver.Reload(receiver.config))
		origin.send(testGroup, 50, 300, 10*time.Millisecond)
		if time.Sleep(time.Second); len(member.got()) != 300 {
			t.Errorf("%d of 300 arrived; the drops are %v", len(member.got()), receiver.Status().Drops)
		}
	})
}
