package integration

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/testline"
)

// newSwitchedSites returns sites on a switch that dial nobody yet. Their links outlast a pause of the machine.
func newSwitchedSites(t *testing.T, names ...string) (*lab.Lab, *lab.Switch, []*lab.Site) {
	l := lab.New(t)
	wires := l.Switch()
	for _, name := range names {
		wires.Plug(l.UnpluggedSite(name).Set("link_timeout", "8s"))
	}
	return l, wires, l.Sites()
}

// shapes are rounds of traffic. Each fits every buffer on its way, so that a pause of the machine loses nothing.
var shapes = []struct {
	name string
	size int
	pace lab.Pace
}{
	{"steady", 1000, lab.Pace{Rate: 150, Count: 60}},
	{"sparse", 100, lab.Pace{Rate: 5, Count: 2}},
	{"bursty", 1000, lab.Pace{Rate: 100, Count: 60, Burst: 30}},
	{"split", 1350, lab.Pace{Rate: 50, Count: 20}},
	{"fragmented", 9000, lab.Pace{Rate: 10, Count: 4}},
}

// shapedFlow is one of the shapes, on a port of its own.
type shapedFlow struct {
	name     string
	pace     lab.Pace
	sender   *lab.Sender
	receiver *lab.Receiver
}

func flowsOfEveryShape(origin, member *lab.Site) (flows []shapedFlow) {
	for _, group := range groups {
		for i, shape := range shapes {
			to := netip.AddrPortFrom(group.Addr(), group.Port()+uint16(i))
			sender := origin.Sender(to)
			sender.Size = shape.size
			flows = append(flows, shapedFlow{fmt.Sprint(shape.name, " to ", to), shape.pace, sender, join(origin, to, member)[0]})
		}
	}
	return flows
}

// expectWholeRound sends a round of all the flows at once.
func expectWholeRound(t *testing.T, path string, flows []shapedFlow) {
	t.Helper()
	var streams []*lab.Paced
	for _, f := range flows {
		streams = append(streams, f.sender.Pace(f.pace))
	}
	for i, f := range flows {
		if got := f.receiver.Summary(streams[i], lab.Patience); got.Lost+got.Duplicated+got.Reordered > 0 {
			t.Fatalf("%s, with %s: %+v", f.name, path, got)
		}
	}
}

func TestStreamsCrossThreeLossyHopsWholeAndInOrder(t *testing.T) {
	t.Parallel()
	l, wires, sites := newSwitchedSites(t, "berlin", "frankfurt", "paris", "madrid")
	berlin, frankfurt, paris, madrid := sites[0], sites[1], sites[2], sites[3]
	berlin.Dials(frankfurt)
	frankfurt.DialsAt(paris, paris.Underlay6, 10)
	madrid.Dials(paris)
	const narrowMTU = 1280 // of the last two hops, which split what is bigger
	wires.AddFilter(func(f *lab.Frame) bool {
		return !f.IsUDP() || len(f.Bytes) <= narrowMTU || f.From != paris.Host && f.To != paris.Host
	})
	l.Set("repair", "10s")
	l.Set("metrics", "127.0.0.1:9254")
	l.Start()
	awaitPathMTU(berlin, frankfurt, 1500)
	awaitPathMTU(frankfurt, paris, narrowMTU)
	awaitPathMTU(paris, madrid, narrowMTU)
	flows := flowsOfEveryShape(berlin, madrid)

	cross := func(path string, conditions testline.Conditions) {
		conditions.Delay = 10 * time.Millisecond
		for i, next := range sites[1:] {
			wires.ShapeBoth(sites[i].Host, next.Host, conditions)
		}
		for range 3 {
			expectWholeRound(t, path, flows)
		}
	}
	cross("random loss", testline.Conditions{Loss: 0.05})
	for i, next := range sites[1:] {
		expectRepairedLossShown(sites[i], next)
	}
	cross("loss in runs", testline.Conditions{Loss: 0.05, LossRun: 5})
	cross("loss and reordering", testline.Conditions{Loss: 0.02, Jitter: 20 * time.Millisecond})
	for _, f := range flows {
		f.receiver.ExpectRun(f.sender, 0, f.sender.Sent()) // a round's summary misses a copy that comes after it
	}
}

// expectRepairedLossShown checks both ends' figures for a hop that has lost about 5%.
func expectRepairedLossShown(from, to *lab.Site) {
	from.TB.Helper()
	out, in := from.LinkTo(to), to.LinkTo(from)
	metric := func(site *lab.Site, name, direction string, peer *lab.Site) float64 {
		return readMetric(site, fmt.Sprintf(`%s\{direction=%q,peer=%q\}`, name, direction, peer.Name))
	}
	before := []float64{out.SentLoss, in.ReceivedLoss, metric(from, "link_loss_ratio", "sent", to), metric(to, "link_loss_ratio", "received", from)}
	after := []float64{
		out.SentLossAfterRepair, in.ReceivedLossAfterRepair,
		metric(from, "link_loss_after_repair_ratio", "sent", to), metric(to, "link_loss_after_repair_ratio", "received", from),
	}
	resends := []float64{float64(out.Resends), readMetric(from, fmt.Sprintf(`link_resends_total\{peer=%q\}`, to.Name))}
	if slices.Min(before) < 0.005 || slices.Max(before) > 0.15 || slices.Max(after) > 0 || slices.Min(resends) < 10 {
		from.TB.Errorf("from %s to %s, status and metrics show a loss of %v, and %v after %v resends", from.Name, to.Name, before, after, resends)
	}
}

func TestABestEffortDatagramArrivesAfterThousandsOfExpeditedOnes(t *testing.T) {
	t.Parallel()
	for _, repair := range []string{"200ms", "off"} {
		t.Run("repair="+repair, func(t *testing.T) {
			l, wires, sites := newSwitchedSites(t, "berlin", "paris")
			berlin, paris := sites[0].Dials(sites[1]).Set("repair", repair), sites[1]
			l.Start()
			receiver, bestEffort, expedited := join(berlin, group4, paris)[0], berlin.Sender(group4), berlin.Sender(group4)
			l.Must(ipv4.NewPacketConn(expedited.Conn).SetTOS(0xb8))

			// The whole class waits, as behind a priority queue, so no resend can stand in for the datagram.
			const size = 400 // which no probe has, and no path splits
			caught := make(chan *lab.Frame, 1)
			wires.AddFilter(func(f *lab.Frame) bool {
				waits := f.From == berlin.Host && f.IsUDP() && f.Bytes[1] == 0
				if waits && len(f.Bytes) > size && len(f.Bytes) < size+150 && len(caught) == 0 {
					caught <- f
				}
				return !waits
			})
			bestEffort.Size = size
			bestEffort.Send(1)
			l.Await("the best-effort datagram is on its way", func() bool { return len(caught) > 0 })
			expedited.Deliver(8200, receiver)
			if early := receiver.From(bestEffort); len(early) > 0 {
				t.Fatalf("it was not overtaken: %v", early)
			}
			wires.Release(<-caught)
			receiver.AwaitNumber(bestEffort, 0)
		})
	}
}
