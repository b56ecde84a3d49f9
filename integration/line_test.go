package integration

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/bitrate"
	"github.com/ibfgw/ibfgw/internal/testline"
)

// advice is what a congested link says to put in the config.
type advice struct {
	peerEntry, topLevel string
	rate                uint64
}

var advicePattern = regexp.MustCompile(`add (rate: (\S+)) to its entry in peers, as in (\{address: .+\}).* put it at the top level`)

// fittingAdvice returns the site's advice for a link, if that is a little below the line's rate.
// A pause of the machine spoils a measurement, and a later one then replaces it.
func fittingAdvice(site, peer *lab.Site, lineRate uint64) (a advice, given bool) {
	for _, problem := range site.Status().Problems {
		if match := advicePattern.FindStringSubmatch(problem.Message); match != nil && problem.Kind == "congested" && problem.Subject == peer.Name {
			rate, err := bitrate.Parse(match[2])
			site.Must(err)
			return advice{match[3], match[1], rate}, rate >= lineRate*3/4 && rate < lineRate
		}
	}
	return advice{}, false
}

// shapeToward has the site's own host send to one neighbour at that rate, behind a queue of 1000 packets.
func shapeToward(site, neighbour *lab.Site, rate uint64) {
	site.TB.Helper()
	index, root, class := site.Link("eth0").Attrs().Index, netlink.MakeHandle(1, 0), netlink.MakeHandle(1, 1)
	site.Must(site.Netlink.LinkSetTxQLen(site.Link("eth0"), 1000)) // a class begins with a pfifo of this limit
	site.Must(site.Netlink.QdiscAdd(netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: index, Handle: root, Parent: netlink.HANDLE_ROOT})))
	site.Must(site.Netlink.ClassAdd(netlink.NewHtbClass(netlink.ClassAttrs{LinkIndex: index, Handle: class, Parent: root}, netlink.HtbClassAttrs{Rate: rate})))
	const destinationOffset = 16
	site.Must(site.Netlink.FilterAdd(&netlink.U32{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: index, Parent: root, Priority: 1, Protocol: unix.ETH_P_IP}, ClassId: class,
		Sel: &netlink.TcU32Sel{Flags: netlink.TC_U32_TERMINAL, Keys: []netlink.TcU32Key{
			{Mask: 0xffffffff, Val: binary.BigEndian.Uint32(neighbour.Underlay4.AsSlice()), Off: destinationOffset},
		}},
	}))
}

func expectNoLinkWentDown(l *lab.Lab) {
	l.TB.Helper()
	for _, site := range l.Sites() {
		if strings.Contains(site.Gateway.Stderr(), "link down") {
			l.TB.Fatalf("a link of %s went down", site.Name)
		}
	}
}

func TestASlowNeighbourHoldsUpNoOther(t *testing.T) {
	l := lab.New(t)
	wires := l.Host("switch").Bridge("br0", false)
	berlin, slow, fast := l.UnpluggedSite("berlin"), l.UnpluggedSite("slow"), l.UnpluggedSite("fast")
	for _, site := range l.Sites() {
		wires.Plug(site.Set("link_timeout", "5s"))
	}
	berlin.Dials(slow, fast)
	const slowRate = 2_000_000
	shapeToward(berlin, slow, slowRate)
	l.Start()
	receivers, sender := join(berlin, group4, slow, fast), berlin.Sender(group4)
	sender.Size = 1200

	// Between rounds the sender waits for the fast member, so that no pause of the machine overflows the device's queue.
	sendRound := func() {
		if got := receivers[1].Summary(sender.Pace(lab.Pace{Rate: 25 * 60, Burst: 60, Count: 16 * 60}), lab.Patience); got.Lost+got.Duplicated+got.Reordered > 0 {
			t.Fatalf("at the fast member: %+v", got)
		}
		expectNoLinkWentDown(l)
	}
	// At the slow member's pace, this many would take twice the lab's patience.
	l.Await("the fast member has had ten seconds of the stream", func() bool {
		sendRound()
		return sender.Sent() >= 10*25*60
	})
	l.Await("berlin gives the rate of its way to the slow member", func() bool {
		sendRound()
		_, given := fittingAdvice(berlin, slow, slowRate)
		return given
	})
	receivers[0].AwaitNumber(sender, sender.Sent()/2)
	for _, problem := range berlin.Status().Problems {
		if problem.Subject == fast.Name {
			t.Errorf("berlin blames the fast member: %+v", problem)
		}
	}
}

// endlessly is a pace that lasts until the test ends.
func endlessly(rate int) lab.Pace {
	return lab.Pace{Rate: rate, Count: rate * 4 * int(lab.Patience/time.Second)}
}

func TestAFullLineGivesTheRateThatSparesALightStream(t *testing.T) {
	t.Parallel()
	l, wires, sites := newSwitchedSites(t, "berlin", "paris")
	berlin, paris := sites[0].Dials(sites[1]), sites[1]
	l.Start()
	awaitPathMTU(berlin, paris, 1500)
	lightGroup := netip.AddrPortFrom(group4.Addr(), 5001)
	heavy, heavyReceiver := berlin.Sender(group4), join(berlin, group4, paris)[0]
	light, lightReceiver := berlin.Sender(lightGroup), join(berlin, lightGroup, paris)[0]
	heavy.Size, light.Size = 1200, 1200 // a smaller datagram would slip into the line's full queue
	const lineRate = 800_000
	wires.ShapeBoth(berlin.Host, paris.Host, testline.Conditions{Delay: 5 * time.Millisecond, Rate: lineRate, Queue: 12_500})
	heavy.Pace(endlessly(200))

	var advised advice
	l.Await("berlin gives the line's rate", func() (given bool) {
		advised, given = fittingAdvice(berlin, paris, lineRate)
		return given
	})
	paris.AwaitProblem("congested", "its own status gives the rate")

	// A full line passes no round. A pause of the machine can spoil one, since a queue holds nothing for long.
	awaitCleanRound := func() {
		t.Helper()
		l.Await("the path loses nothing, nor does the light stream, and the heavy one has the rest", func() bool {
			pathLoss := func() uint64 { return berlin.LinkTo(paris).Resends + paris.Drops("link_lost") }
			lost, dropped, arrived := pathLoss(), berlin.LinkTo(paris).QueueDrops, len(heavyReceiver.From(heavy))
			got := lightReceiver.Summary(light.Pace(lab.Pace{Rate: 15, Count: 15}), 300*time.Millisecond)
			return got.Lost == 0 && pathLoss() == lost && berlin.LinkTo(paris).QueueDrops > dropped && len(heavyReceiver.From(heavy)) > arrived+25
		})
	}
	written, err := os.ReadFile(berlin.Config())
	l.Must(err)
	follow := func(config string, linkRate uint64, limit string) {
		t.Helper()
		l.Must(os.WriteFile(berlin.Config(), []byte(config), 0o644))
		berlin.Gateway.Signal(unix.SIGHUP)
		l.Await("both ends know the link's rate", func() bool { return berlin.LinkTo(paris).Rate == linkRate && paris.LinkTo(berlin).Rate == linkRate })
		awaitCleanRound()
		berlin.AwaitProblem("congested", limit+" of "+bitrate.Format(advised.rate))
	}
	follow(regexp.MustCompile(`\{address: .+\}`).ReplaceAllLiteralString(string(written), advised.peerEntry), advised.rate, "the link's rate")
	follow(string(written)+advised.topLevel+"\n", 0, "our top-level rate")
}

func TestALinkThatLosesHalfIsLossy(t *testing.T) {
	t.Parallel()
	l, wires, sites := newSwitchedSites(t, "berlin", "paris")
	berlin, paris := sites[0].Dials(sites[1]), sites[1]
	// On a short path, the machine's own delays would look like a full line's queue.
	wires.ShapeBoth(berlin.Host, paris.Host, testline.Conditions{Delay: 75 * time.Millisecond})
	l.Start()
	join(berlin, group4, paris)
	// TCP is spared, since such loss could silence the control stream.
	wires.AddFilter(func(f *lab.Frame) bool { return !f.IsUDP() || f.From != berlin.Host || rand.IntN(2) == 0 })
	berlin.Sender(group4).Pace(endlessly(100))
	berlin.AwaitProblem("lossy", "the path to paris loses")
	paris.AwaitProblem("lossy", "the path from berlin to us loses")
	l.Await("berlin shows that about half is lost", func() bool {
		loss := berlin.LinkTo(paris).SentLoss
		return loss > 0.4 && loss < 0.6
	})
	expectNoLinkWentDown(l)
}
