package overlay

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

// author is a distant gateway that only writes records.
type author struct {
	*linkstate.Announcer
	run   linkstate.Run
	links []linkstate.Link
	out   control.Conversation
}

func (a *author) linkTo(run linkstate.Run) {
	if !slices.ContainsFunc(a.links, func(l linkstate.Link) bool { return l.ID == run.ID }) {
		a.links = append(a.links, linkstate.Link{ID: run.ID, Instance: run.Instance, Cost: 10})
		slices.SortFunc(a.links, func(a, b linkstate.Link) int { return cmp.Compare(a.ID, b.ID) })
	}
}

// news returns the signed records that the author has not yet sent.
func (a *author) news() (messages []control.Message) {
	for message, ok := a.out.Next(); ok; message, ok = a.out.Next() {
		messages = append(messages, message)
	}
	return messages
}

// fed is one gateway, fed by hand with the records of many.
type fed struct {
	*Overlay
	in      control.Conversation
	authors []*author
	heapMB  float64
}

const groupsEach = 100

func nthGroup(i int) netip.Addr {
	return netip.AddrFrom4([4]byte{239, byte(i >> 16), byte(i >> 8), byte(i)})
}

func newFed(tb testing.TB, gateways int) *fed {
	ca, log, random := testpki.New(tb), logrus.New(), rand.New(rand.NewPCG(1, 1))
	log.SetOutput(io.Discard)
	board, counters, trust := problems.NewBoard(log), drops.New(), ca.Trust()
	o, err := New(Config{KeyPeriod: time.Minute, Drops: counters, Problems: board, Log: log},
		Settings{Credential: ca.Gateway("fed"), Trust: trust, MaxForgery: ibfproto.DefaultMaxForgery})
	if err != nil {
		tb.Fatal(err)
	}
	f := &fed{Overlay: o, in: o.Database.Converse(0)}
	for i := range gateways {
		database, announcer, err := linkstate.New(ca.Gateway(fmt.Sprint("g", i), fmt.Sprintf("198.18.%d.%d/16", (i+1)>>8, (i+1)&0xff)), trust, time.Now, counters, board)
		if err != nil {
			tb.Fatal(err)
		}
		a := &author{Announcer: announcer, run: database.Self(), out: database.Converse(0)}
		for range min(i, 2) {
			other := f.authors[random.IntN(i)]
			a.linkTo(other.run)
			other.linkTo(a.run)
		}
		f.authors = append(f.authors, a)
	}
	f.authors[0].linkTo(o.Database.Self())
	o.announcer.SetLinks([]linkstate.Link{{ID: f.authors[0].run.ID, Instance: f.authors[0].run.Instance, Cost: 10}})
	o.update(func(time.Time) {})

	var records []control.Message
	for i, a := range f.authors {
		a.SetTerms(linkstate.Terms{KeyPeriodMS: 60_000, MaxForgery: ibfproto.DefaultMaxForgery})
		a.SetLinks(a.links)
		for j := range groupsEach {
			a.SetGroup(nthGroup(i*groupsEach+j), interest.AnySource) // all different, which costs most
		}
		a.FlushGroups()
		a.news()
		// An empty want draws the author's offer, the offer our want, and that all its records.
		a.out.Receive(context.Background(), control.Message{Type: control.FirstConversationType + 2})
		f.in.Receive(context.Background(), a.news()[0])
		for want, ok := f.in.Next(); ok; want, ok = f.in.Next() {
			a.out.Receive(context.Background(), want)
		}
		records = append(records, a.news()...)
	}
	before := heapMB()
	f.take(records)
	f.heapMB = heapMB() - before
	runtime.KeepAlive(records)
	if known, groups := len(o.Topology().Gateways), len(o.Database.Groups()); known != gateways+1 || groups != gateways*groupsEach {
		tb.Fatalf("the gateway knows %d gateways and %d groups", known, groups)
	}
	return f
}

// take does all that the control loop would, from the records' arrival to new routes.
func (f *fed) take(records []control.Message) {
	for _, record := range records {
		f.in.Receive(context.Background(), record)
	}
	f.CatchUp()
}

func heapMB() float64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / 1e6
}

// peakResidentMB is an upper bound for the gateway, since the process holds all the authors too.
func peakResidentMB(tb testing.TB) float64 {
	var usage unix.Rusage
	if err := unix.Getrusage(unix.RUSAGE_SELF, &usage); err != nil {
		tb.Fatal(err)
	}
	return float64(usage.Maxrss) * 1024 / 1e6
}

// BenchmarkControlPlane times a join and a link change at a tenth of the size and at all of it,
// up to the first tree that shows each.
func BenchmarkControlPlane(b *testing.B) {
	for _, gateways := range []int{100, 1000} {
		f, round := newFed(b, gateways), 0
		measure := func(name string, change func(a *author) (group netip.Addr)) {
			b.Run(fmt.Sprintf("%s/gateways=%d", name, gateways), func(b *testing.B) {
				for b.Loop() {
					b.StopTimer()
					round++
					a := f.authors[round%gateways]
					group, news := change(a), a.news()
					b.StartTimer()
					if f.take(news); f.Topology().Tree(ibfproto.Flow{Destination: group}, f.Database.Members(group)) == nil {
						b.Fatal("the group has no tree")
					}
				}
				b.ReportMetric(f.heapMB, "state-MB")
				b.ReportMetric(peakResidentMB(b), "peak-MB")
			})
		}
		measure("join", func(a *author) netip.Addr {
			group := nthGroup(1<<23 + round)
			a.SetGroup(group, interest.AnySource)
			a.FlushGroups()
			return group
		})
		measure("link", func(a *author) netip.Addr {
			a.links[0].Cost++
			a.SetLinks(a.links)
			return nthGroup(0)
		})
	}
}
