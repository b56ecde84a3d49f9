package release

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/testline"
)

// modestRate is in datagrams a second.
const modestRate = 100

// newTriangle returns three sites of the present version. They are not started.
func newTriangle(t *testing.T) (l *lab.Lab, wires *lab.Switch, origin, member, bypass *lab.Site) {
	l = lab.New(t)
	wires = l.Switch()
	sites := wires.Ring(3, lab.IPv4, 10, testline.Conditions{Delay: 3 * time.Millisecond})
	return l, wires, sites[0], sites[1], sites[2]
}

func TestADetourCrossesAReleasedTransit(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, _ version) {
		l, wires, origin, member, bypass := newTriangle(t)
		bypass.Program = released.ibfgw
		l.Set("link_timeout", "1m") // beyond the lab's patience, so only the detour can carry the stream
		origin.Set("repair", "10s")
		member.Set("repair", "10s")
		l.Start()
		stream := origin.Watch(group4, member, modestRate)
		wires.CutBoth(origin.Host, member.Host)
		origin.AwaitCarrier(member, "detour")
		stream.AwaitMore(modestRate)
		stream.ExpectWhole()
		star{Lab: l}.expectNothingRefused()
	})
}

func TestASilentLinkBetweenTheVersionsFailsOver(t *testing.T) {
	eachWayRound(t, func(t *testing.T, one, other version) {
		l, wires, origin, member, bypass := newTriangle(t)
		origin.Program, member.Program = one.ibfgw, other.ibfgw
		l.Set("link_timeout", "3s")
		l.Start()
		stream := origin.Watch(group4, member, modestRate)
		wires.CutBoth(origin.Host, member.Host)
		l.Await("the stream has moved, and the link is down", func() bool {
			return origin.Via(member) == bypass.Name && origin.LinkTo(member).State != "up" && member.LinkTo(origin).State != "up"
		})
		stream.AwaitMore(modestRate / 2)
		stream.Finish(0)
		stream.Receiver.ExpectNoDuplicates(stream.Sender)
		if strings.Contains(origin.Gateway.Stderr()+member.Gateway.Stderr(), "on a detour") {
			t.Error("the link took a detour, which the release cannot open")
		}
		star{Lab: l}.expectNothingRefused()
	})
}

// The release chooses between two sessions by lot, and we by cost. With several peers, some disagree.
func TestTwoAddressesOfAReleasedPeerNeverLeaveTheLinkDown(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, _ version) {
		l := lab.New(t)
		hub := l.Site("hub")
		for i := range 5 {
			peer := l.Site(fmt.Sprint("peer", i))
			peer.Program = released.ibfgw
			hub.DialsAt(peer, peer.Underlay4, 10).DialsAt(peer, peer.Underlay6, 50)
		}
		l.Start()
		peers := l.Sites()[1:]
		var receivers []*lab.Receiver
		for _, peer := range peers {
			receivers = append(receivers, peer.Join("", group4))
		}
		hub.AwaitMembers(group4.Addr(), peers...)
		sender := hub.Sender(group4)
		stop := sender.Stream()
		sender.AwaitStreamed(8 * time.Second) // several rounds of closing a session and dialling it again
		stop()
		for _, receiver := range receivers {
			receiver.AwaitNumber(sender, sender.Sent()-1)
			receiver.ExpectNoDuplicates(sender)
		}
		for _, site := range l.Sites() {
			if strings.Contains(site.Gateway.Stderr(), "link down") {
				t.Errorf("a link of %s went down", site.Name)
			}
		}
	})
}
