package integration

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/testline"
)

func TestAStreamLeavesABadPathWhenNoCostsAreSet(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	wires := l.Switch()
	sites := wires.Ring(3, lab.IPv4, lab.Measured, testline.Conditions{Delay: 5 * time.Millisecond})
	origin, member, bypass := sites[0], sites[1], sites[2]
	l.Set("repair", "10s")
	l.Set("link_timeout", "5s")
	l.Start()
	stream := origin.Watch(group4, member, modestRate)
	stream.AwaitSlow("the stream takes the direct path", func() bool { return origin.Via(member) == member.Name })

	wires.ShapeBoth(origin.Host, member.Host, testline.Conditions{Delay: 40 * time.Millisecond, Loss: 0.15})
	stream.AwaitSlow("the stream takes the clean way", func() bool { return origin.Via(member) == bypass.Name })
	before := bypass.Arrivals()
	l.Await("the clean way carries it", func() bool { return bypass.Arrivals() > before+modestRate/2 })
	stream.AwaitMore(modestRate / 5)
	stream.Receiver.ExpectNoDuplicates(stream.Sender) // at that loss, repair's budget promises no more
	if link := origin.LinkTo(member); link.State != "up" || link.Damped || link.Cost > 1000 {
		t.Errorf("the path was not left for its measured cost: %+v", link)
	}
}

func TestInitWritesNoCost(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	lab.New(t).Host("desk").Run(lab.Binary("ibfgw"), "init", "--dir", dir, "berlin", "hub=192.0.2.2")
	config, err := os.ReadFile(filepath.Join(dir, "berlin", "ibfgw.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	sets := func(pattern string) bool { return regexp.MustCompile(`(?m)^[^#\n]*` + pattern).Match(config) }
	if !sets(`192\.0\.2\.2`) || sets("cost:") {
		t.Errorf("want the hub as a peer with no cost in:\n%s", config)
	}
}

func TestTheCheapestAddressThatWorksIsUsed(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	berlin, paris := l.Site("berlin"), l.Site("paris")
	berlin.DialsAt(paris, paris.Underlay6, 50).DialsAt(paris, paris.Underlay4, 10)
	l.Set("repair", "10s")
	l.Start()
	awaitLine := func(line lab.Underlay, cost int) {
		t.Helper()
		for near, far := range map[*lab.Site]*lab.Site{berlin: paris, paris: berlin} {
			l.Await(near.Name+" uses only "+line(far).String()+", and the other end hears its cost", func() bool {
				link := near.LinkTo(far)
				return link.State == "up" && link.Sessions == 1 && strings.Contains(link.Address, line(far).String()) && announced(far, near, far) == cost
			})
		}
	}
	awaitLine(lab.IPv4, 10)

	heal := l.Internet().AddFilter(func(p *lab.Packet) bool { return !p.Source.Is4() })
	awaitLine(lab.IPv6, 50)
	l.Converge()
	stream := berlin.Watch(group4, paris, modestRate)
	heal()
	awaitLine(lab.IPv4, 10)
	stream.AwaitMore(modestRate / 2)
	stream.ExpectWhole()
}

// announced returns the cost of a link as a site has it in its database.
func announced(seenBy, from, to *lab.Site) int {
	for _, g := range seenBy.Status().Gateways {
		if g.Name == from.Name {
			return g.Neighbours[to.Name]
		}
	}
	return 0
}
