package integration

import (
	"fmt"
	"slices"
	"testing"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/testline"
)

// newSwitchedPair returns two sites that are not started, of which berlin dials.
func newSwitchedPair(t *testing.T) (l *lab.Lab, wires *lab.Switch, berlin, paris *lab.Site) {
	l = lab.New(t)
	wires, berlin, paris = l.Switch(), l.UnpluggedSite("berlin"), l.UnpluggedSite("paris")
	wires.Plug(berlin.Dials(paris))
	wires.Plug(paris)
	wires.ShapeBoth(berlin.Host, paris.Host, shortLine)
	l.Set("repair", "10s")
	l.Set("link_timeout", "5s")
	return l, wires, berlin, paris
}

func passesAllButUDP(f *lab.Frame) bool { return !f.IsUDP() }

func TestALinkRunsOverTCPUntilUDPWorks(t *testing.T) {
	t.Parallel()
	l, wires, berlin, paris := newSwitchedPair(t)
	unblock := wires.AddFilter(passesAllButUDP)
	l.Start()
	ends := map[*lab.Site]*lab.Site{berlin: paris, paris: berlin}
	for near, far := range ends {
		near.AwaitCarrier(far, "tcp")
		near.AwaitProblem("udp_blocked", far.Name)
	}
	stream := berlin.Watch(group4, paris, modestRate)
	stream.AwaitMore(modestRate)

	unblock()
	for near, far := range ends {
		near.AwaitCarrier(far, "udp")
		l.Await(near.Name+" no longer says that UDP is blocked", func() bool {
			return !slices.ContainsFunc(near.Status().Problems, func(p gateway.Problem) bool { return p.Kind == "udp_blocked" })
		})
	}
	stream.AwaitMore(modestRate / 2)
	stream.ExpectWhole()
	expectNoLinkWentDown(l)
}

func TestAJoinCrossesAFloodedTCPLink(t *testing.T) {
	t.Parallel()
	l, wires, berlin, paris := newSwitchedPair(t)
	wires.AddFilter(passesAllButUDP)
	wires.Shape(berlin.Host, paris.Host, testline.Conditions{Delay: shortLine.Delay, Rate: 1_000_000, Queue: 20_000})
	l.Start()
	join(berlin, group4, paris)
	flooder := berlin.Sender(group4)
	flooder.Size = 1200
	const fiveLinesFull = 500
	flood := flooder.Pace(lab.Pace{Rate: fiveLinesFull, Count: 120 * fiveLinesFull})
	l.Await("the link overflows", func() bool { return berlin.LinkTo(paris).QueueDrops > fiveLinesFull })

	join(paris, group6, berlin) // the news goes the same way as the flood
	if link := berlin.LinkTo(paris); flood.Ended() || link.Carrier != "tcp" {
		t.Errorf("the join crossed no flood over TCP: %+v", link)
	}
	expectNoLinkWentDown(l)
}

func TestAStreamResumesWhenTheDiallerGetsANewAddress(t *testing.T) {
	t.Parallel()
	for _, linkTimeout := range []string{"5s", "1m"} {
		for _, role := range []string{"sender", "receiver"} {
			t.Run(fmt.Sprint(role, ", link_timeout ", linkTimeout), func(t *testing.T) {
				t.Parallel()
				l, _, mover, fixed := newSwitchedPair(t)
				l.Set("link_timeout", linkTimeout)
				l.Start()
				origin, member := mover, fixed
				if role == "receiver" {
					origin, member = fixed, mover
				}
				stream := origin.Watch(group4, member, modestRate)
				const second, third = "192.0.2.102/24", "192.0.2.103/24"

				mover.RemoveAddress("eth0", mover.Underlay4.String()+"/24")
				mover.Up("eth0", second)
				stream.AwaitMore(modestRate)

				mover.Up("eth0", third)
				mover.RemoveAddress("eth0", second)
				stream.AwaitMore(modestRate)

				stream.Finish(0)
				stream.Receiver.ExpectNoDuplicates(stream.Sender)
				// Joins need the new TCP connection, which a stream can do without.
				join(mover, group6, fixed)
			})
		}
	}
}
