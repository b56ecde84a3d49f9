//go:build bench

package bench

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/testline"
)

// event is something that befalls a stream's way, at the default settings unless its title says otherwise.
type event struct {
	name, title string
	// play returns the stream, still running, and how long the overlay took to adapt, if that is asked.
	play func(*lab.Lab) (*lab.Watched, time.Duration)

	// The targets. A zero sets none.
	whole       bool
	gap, within time.Duration
}

var events = []event{
	{name: "silent-one-way", title: "a link silent one way", play: silentLink(3, false), whole: true, gap: 200 * time.Millisecond},
	{name: "silent-both-ways", title: "a link silent both ways", play: silentLink(3, true), whole: true, gap: 200 * time.Millisecond},
	{name: "long-detour", title: "a silent link with a detour of 7 hops", play: silentLink(8, true), whole: true, gap: 200 * time.Millisecond},
	{name: "bad-path", title: "leaving a path of 80 ms and 15% loss", play: badPath, within: 30 * time.Second},
	{name: "tcp", title: "coming up over TCP, then 2,000 a second", play: blockedUDP, whole: true, within: 5 * time.Second},
	{name: "cheap-address", title: "returning to the cheap address", play: cheapAddress, whole: true, within: 20 * time.Second},
	{name: "new-address", title: "a new address at the dialling end", play: newAddress, gap: 3 * time.Second},
	{name: "new-address-patient", title: "a new address, with a link_timeout of 1m", play: newAddressWhenPatient, gap: 3 * time.Second},
	{name: "join", title: "a join, beside 400 flows to 24 sites", play: joinBesideFlows, whole: true, gap: time.Second/gapRate + 5*time.Millisecond},
}

// gapRate is in datagrams a second.
const gapRate = 1000

var shortLine = testline.Conditions{Delay: 3 * time.Millisecond}

// gapResult is what an event cost a stream.
type gapResult struct {
	Event string `json:"event"`
	delivery
	Adapted float64 `json:"seconds_to_adapt,omitempty"`
}

func measureGap(tb testing.TB, e event) gapResult {
	stream, adapted := e.play(lab.New(tb))
	stream.AwaitMore(gapRate) // so no loss lies at the end, where it would be no gap
	r := gapResult{e.title, deliveryOf(stream.Finish(grace)), adapted.Seconds()}
	fmt.Fprintf(os.Stderr, "  lost %s, longest gap %s ms\n", r.losses(), figure(r.LongestGap))
	return r
}

func timed(work func()) time.Duration {
	start := time.Now()
	work()
	return time.Since(start)
}

// silentLink lasts until the stream has moved and the link is down.
func silentLink(ringSize int, bothWays bool) func(*lab.Lab) (*lab.Watched, time.Duration) {
	return func(l *lab.Lab) (*lab.Watched, time.Duration) {
		wires := l.Switch()
		sites := wires.Ring(ringSize, lab.IPv4, lab.Measured, shortLine)
		origin, member := sites[0], sites[1]
		l.Start()
		stream := origin.Watch(group, member, gapRate)
		stream.AwaitSlow("the stream takes the direct path", func() bool { return origin.Via(member) == member.Name })
		stream.AwaitMore(gapRate)
		if wires.Cut(origin.Host, member.Host); bothWays {
			wires.Cut(member.Host, origin.Host)
		}
		stream.AwaitSlow("the link is down", func() bool { return origin.LinkTo(member).State != "up" })
		return stream, 0
	}
}

func badPath(l *lab.Lab) (*lab.Watched, time.Duration) {
	wires := l.Switch()
	sites := wires.Ring(3, lab.IPv4, lab.Measured, testline.Conditions{Delay: 5 * time.Millisecond})
	origin, member, bypass := sites[0], sites[1], sites[2]
	l.Start()
	stream := origin.Watch(group, member, gapRate)
	stream.AwaitSlow("the stream takes the direct path", func() bool { return origin.Via(member) == member.Name })
	wires.ShapeBoth(origin.Host, member.Host, testline.Conditions{Delay: 40 * time.Millisecond, Loss: 0.15})
	return stream, timed(func() {
		stream.AwaitSlow("the stream takes the clean way", func() bool { return origin.Via(member) == bypass.Name })
	})
}

func newPair(l *lab.Lab) (wires *lab.Switch, origin, member *lab.Site) {
	wires, origin, member = l.Switch(), l.UnpluggedSite("origin"), l.UnpluggedSite("member")
	wires.Plug(origin)
	wires.Plug(member)
	wires.ShapeBoth(origin.Host, member.Host, shortLine)
	return wires, origin, member
}

func blockedUDP(l *lab.Lab) (*lab.Watched, time.Duration) {
	wires, origin, member := newPair(l)
	wires.AddFilter(func(f *lab.Frame) bool { return !f.IsUDP() })
	member.Start()
	took := timed(func() {
		l.Start(origin.DialsAt(member, member.Underlay4, lab.Measured))
		origin.AwaitCarrier(member, "tcp")
	})
	stream := origin.Watch(group, member, 2*gapRate)
	stream.AwaitMore(8 * gapRate)
	return stream, took
}

func cheapAddress(l *lab.Lab) (*lab.Watched, time.Duration) {
	wires, origin, member := newPair(l)
	origin.DialsAt(member, member.Underlay4, 10).DialsAt(member, member.Underlay6, 50)
	uses := func(address netip.Addr, cost int) func() bool {
		return func() bool {
			link := origin.LinkTo(member)
			return link.State == "up" && link.Cost == cost && strings.Contains(link.Address, address.String())
		}
	}
	l.Start()
	l.Await("the cheap address is used", uses(member.Underlay4, 10))
	heal := wires.AddFilter(func(f *lab.Frame) bool { return !f.Source.Is4() })
	l.Await("the dear address is used", uses(member.Underlay6, 50))
	l.Converge()
	stream := origin.Watch(group, member, gapRate)
	stream.AwaitMore(15 * gapRate) // until the old session has ended, and a new one must be dialled
	heal()
	return stream, timed(func() { stream.AwaitSlow("the cheap address is used again", uses(member.Underlay4, 10)) })
}

func newAddress(l *lab.Lab) (*lab.Watched, time.Duration) {
	_, origin, member := newPair(l)
	return readdress(origin, member), 0
}

// newAddressWhenPatient meets its target only by watching the host's addresses, since no timeout comes soon enough.
func newAddressWhenPatient(l *lab.Lab) (*lab.Watched, time.Duration) {
	_, origin, member := newPair(l)
	l.Set("link_timeout", "1m")
	return readdress(origin, member), 0
}

func readdress(origin, member *lab.Site) *lab.Watched {
	member.DialsAt(origin, origin.Underlay4, lab.Measured)
	origin.Lab.Start()
	stream := origin.Watch(group, member, gapRate)
	member.RemoveAddress("eth0", member.Underlay4.String()+"/24")
	member.Up("eth0", "192.0.2.102/24")
	stream.AwaitMore(3 * gapRate)
	return stream
}

// joinBesideFlows watches a stream that the join does not concern.
func joinBesideFlows(l *lab.Lab) (*lab.Watched, time.Duration) {
	bridge, busy := l.Host("switch").Bridge("br0", false), netip.AddrPortFrom(group.Addr().Next(), group.Port())
	for i := range 25 {
		site := l.UnpluggedSite(fmt.Sprint("site", i))
		if bridge.Plug(site); i > 0 {
			site.Dials(l.Sites()[(i-1)/3])
		}
	}
	l.Start()
	origin, members := l.Sites()[0], l.Sites()[1:]
	for _, member := range members[1:] {
		member.Join("", busy)
	}
	origin.AwaitMembers(busy.Addr(), members[1:]...)
	senders := make([]*lab.Sender, 400)
	for i := range senders {
		senders[i] = origin.Sender(busy)
	}
	takeTurns := func() {
		for _, sender := range senders {
			sender.Send(1)
			time.Sleep(2 * time.Millisecond)
		}
	}
	takeTurns()
	takeTurns()
	stream := origin.Watch(group, members[1], gapRate)
	takeTurns()
	newcomer := members[0].Join("", busy)
	takeTurns()
	takeTurns()
	newcomer.AwaitNumber(senders[0], senders[0].Sent()-1)
	return stream, 0
}
