package gateway

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay/memnet"
)

// addPatient adds a gateway that goes on listing a silent neighbour for as long as it can.
func (w *world) addPatient(dials ...*node) *node {
	n := w.add(dials...)
	n.config.LinkTimeout = time.Minute
	return n
}

// addTwin adds a site with the other's certificate.
func (w *world) addTwin(of *node, dials ...*node) *node {
	n := w.add(dials...)
	n.config.Cert, n.config.Key = of.config.Cert, of.config.Key
	return n
}

// addHeir adds a site with a name of its own, and the other's address.
func (w *world) addHeir(of *node, dials ...*node) *node {
	n := w.add(dials...)
	credential := w.ca.Gateway("heir", of.Status().Addresses[0].String())
	w.must(w.dir.Save("heir", credential.Certificate, credential.Key))
	n.config.Cert, n.config.Key = w.dir.Certificate("heir"), w.dir.Key("heir")
	return n
}

func (n *node) run() linkstate.Run { return n.overlay.Database.Self() }

func (n *node) seesConnected(run linkstate.Run) bool { return n.overlay.Topology().Connected[run] }

var brief = stream{group: testGroup, interval: 2 * ms, lasts: time.Second}

func TestALiveRunTakesOverFromADeadOneThatIsStillListed(t *testing.T) {
	for name, test := range map[string]struct {
		successor func(w *world, dead, receiver, far *node) *node
		within    time.Duration
	}{
		"in its place":  {func(w *world, dead, receiver, _ *node) *node { return w.addTwin(dead, receiver) }, time.Second},
		"elsewhere":     {func(w *world, dead, _, far *node) *node { return w.addTwin(dead, far) }, 3500 * ms},
		"in a new name": {func(w *world, dead, receiver, _ *node) *node { return w.addHeir(dead, receiver) }, 3500 * ms},
		"with an earlier clock": {func(w *world, dead, receiver, _ *node) *node {
			n := w.addTwin(dead, receiver)
			n.skew = -time.Minute
			return n
		}, time.Second},
	} {
		inWorld(t, func(w *world) {
			receiver := w.add()
			far, dead := w.add(receiver), w.add(receiver, w.addPatient(receiver))
			w.start()
			v, deadRun, live := receiver.view(testGroup), dead.run(), test.successor(w, dead, receiver, far)
			dead.crash()
			time.Sleep(1500 * ms)
			live.start()
			early := stream{group: testGroup, interval: ms, lasts: test.within}
			live.play(early)
			v.judge(early)
			live.play(brief)
			if verdict := v.judge(brief); !verdict.whole() || !receiver.seesConnected(deadRun) {
				t.Errorf("%s: %+v, and the dead run is listed: %t", name, verdict, receiver.seesConnected(deadRun))
			}
			for _, n := range []*node{receiver, far, live} {
				if problem := n.problem("forgery") + n.problem("conflict"); problem != "" {
					t.Errorf("%s: %s reports %q", name, n.name, problem)
				}
			}
		})
	}
}

func TestOfTwoThatRunTheFirstKeepsItsPlaceThroughout(t *testing.T) {
	for name, add := range map[string]func(*world, *node, ...*node) *node{"name": (*world).addTwin, "address": (*world).addHeir} {
		inWorld(t, func(w *world) {
			receiver := w.addPatient()
			first, middle := w.addPatient(receiver), w.add(receiver)
			w.setPath(first, receiver, memnet.Path{Delay: 700 * ms})
			w.start()
			v := receiver.view(testGroup)
			time.Sleep(10 * time.Second)
			second, long := add(w, first, middle), stream{group: testGroup, interval: 50 * ms, lasts: time.Minute}
			first.playThrough(long, func() {
				second.start()
				second.play(stream{group: testGroup, interval: 2 * ms, lasts: 4 * time.Second})
				w.network.SetPath(first.address, receiver.address, memnet.Path{Delay: 700 * ms, Stalled: true})
				time.Sleep(7 * time.Second)
				w.network.SetPath(first.address, receiver.address, memnet.Path{Delay: 700 * ms})
			})
			if verdict := v.judge(long); !verdict.whole() || receiver.problem("forgery")+middle.problem("forgery") != "" {
				t.Errorf("one %s: %+v, %v", name, verdict, middle.Status().Problems)
			}
			for _, n := range w.nodes {
				if !strings.Contains(n.problem("conflict"), "claim the "+name) {
					t.Errorf("one %s: %s reports %v", name, n.name, n.Status().Problems)
				}
			}

			firstRun := first.run()
			first.crash()
			time.Sleep(16 * time.Second)
			second.play(brief)
			if verdict := v.judge(brief); !verdict.whole() {
				t.Errorf("one %s: after the first has died, and is listed (%t): %+v", name, receiver.seesConnected(firstRun), verdict)
			}
		})
	}
}

func TestARunThatWasTakenForDeadGetsItsNameBack(t *testing.T) {
	inWorld(t, func(w *world) {
		receiver := w.add()
		first, middle := w.add(receiver), w.add(receiver)
		w.start()
		holder := func() linkstate.Run { return middle.overlay.Topology().Find(first.run().ID).Run }
		w.network.SetPath(first.address, receiver.address, memnet.Path{Stalled: true})
		second := w.addTwin(first, middle)
		second.start()
		time.Sleep(5 * time.Second)
		holders := []linkstate.Run{holder()}
		w.network.SetPath(first.address, receiver.address, memnet.Path{})
		for range 400 {
			time.Sleep(100 * ms)
			holders = append(holders, holder())
		}
		if holders = slices.Compact(holders); !slices.Equal(holders, []linkstate.Run{second.run(), first.run()}) {
			t.Errorf("the name went to %v", holders)
		}
	})
}
