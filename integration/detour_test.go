package integration

import (
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/testline"
)

// modestRate is in datagrams a second. The benchmark has the full rates, and the times.
const modestRate = 200

var shortLine = testline.Conditions{Delay: 3 * time.Millisecond}

// startRing runs a ring whose repair outlasts a pause of the machine.
func startRing(t *testing.T, size int, over lab.Underlay, linkTimeout string) (*lab.Switch, []*lab.Site) {
	l := lab.New(t)
	wires := l.Switch()
	sites := wires.Ring(size, over, 10, shortLine)
	l.Set("repair", "10s")
	l.Set("link_timeout", linkTimeout)
	l.Start()
	return wires, sites
}

// The timeout is beyond the lab's patience, so nothing but the detour can carry the stream.
func TestADetourCarriesASilentLink(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		size, link int // the link is counted from the origin, and the member is below it
		over       lab.Underlay
		down, up   bool
	}{
		"downstream":            {3, 0, lab.IPv4, true, false},
		"upstream":              {3, 0, lab.IPv4, false, true},
		"both ways, over IPv6":  {3, 0, lab.IPv6, true, true},
		"both ways, a long way": {5, 1, lab.IPv4, true, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			wires, sites := startRing(t, test.size, test.over, "1m")
			upper, lower := sites[test.link], sites[test.link+1]
			stream := sites[0].Watch(group4, lower, modestRate)
			if test.up {
				wires.Cut(lower.Host, upper.Host)
			}
			if test.down {
				wires.Cut(upper.Host, lower.Host)
				upper.AwaitCarrier(lower, "detour")
			}
			if test.up {
				lower.AwaitCarrier(upper, "detour")
			}
			stream.AwaitMore(modestRate)
			if got := stream.ExpectWhole(); got.Reordered > 0 {
				t.Errorf("the tree has not changed, and yet: %+v", got)
			}
			expectNoLinkWentDown(upper.Lab)
		})
	}
}

func TestADetourEndsWithUDPsReturnOrWithTheStreamsMove(t *testing.T) {
	t.Parallel()
	wires, sites := startRing(t, 3, lab.IPv4, "5s")
	origin, member, bypass := sites[0], sites[1], sites[2]
	stream := origin.Watch(group4, member, modestRate)
	heal := wires.CutBoth(origin.Host, member.Host)
	origin.AwaitCarrier(member, "detour")
	heal()
	origin.AwaitCarrier(member, "udp")
	stream.AwaitMore(modestRate / 2)

	wires.CutBoth(origin.Host, member.Host)
	origin.Await("the stream has moved, and the link is down", func() bool {
		return origin.Via(member) == bypass.Name && origin.LinkTo(member).State != "up" && member.LinkTo(origin).State != "up"
	})
	stream.AwaitMore(modestRate / 2)
	stream.ExpectWhole()
}

func TestRandomLossSetsOffNoDetour(t *testing.T) {
	wires, sites := startRing(t, 3, lab.IPv4, "1m")
	origin, member, bypass := sites[0], sites[1], sites[2]
	stream := origin.Watch(group4, member, modestRate)
	wires.ShapeBoth(origin.Host, member.Host, testline.Conditions{Delay: shortLine.Delay, Loss: 0.1})
	// A gateway that the machine pauses just as a call is lost does look silent. That spoils a round, and not every round.
	origin.Await("three seconds of loss are repaired with nothing on the detour", func() bool {
		resends, detoured := origin.LinkTo(member).Resends, bypass.Arrivals()
		stream.AwaitMore(3 * modestRate)
		return origin.LinkTo(member).Resends >= resends+10 && bypass.Arrivals() == detoured
	})
	stream.ExpectWhole()
}
