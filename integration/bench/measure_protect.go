//go:build bench

package bench

import (
	"fmt"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/testline"
)

const protectedRate = 1000 // datagrams a second

// protectResult is a protected stream during which its faster transit fails and returns.
type protectResult struct {
	Failure string `json:"failure"`
	delivery
}

func measureProtect(tb testing.TB, e effort) (all []protectResult) {
	c := &chain{Lab: lab.New(tb)}
	c.wires, c.first, c.last = c.Switch(), c.UnpluggedSite("origin"), c.UnpluggedSite("member")
	near, far := c.UnpluggedSite("near"), c.UnpluggedSite("far")
	for _, site := range c.Sites() {
		c.wires.Plug(site)
	}
	for transit, delay := range map[*lab.Site]time.Duration{near: 3 * time.Millisecond, far: 8 * time.Millisecond} {
		transit.Dials(c.first, c.last)
		c.wires.ShapeBoth(c.first.Host, transit.Host, testline.Conditions{Delay: delay})
		c.wires.ShapeBoth(transit.Host, c.last.Host, testline.Conditions{Delay: delay})
	}
	c.first.Set("streams", fmt.Sprintf("[{group: %v, protect: true}]", group.Addr()))
	c.Start()
	f, seconds := c.join(group), max(e.streamSeconds, 4)
	for _, failure := range []struct {
		name       string
		fail, mend func()
	}{
		{"freezes", func() { near.Gateway.Signal(syscall.SIGSTOP) }, func() { near.Gateway.Signal(syscall.SIGCONT) }},
		{"dies", near.Kill, near.Start},
	} {
		c.Converge()
		c.warmUp(f, bigDatagram, protectedRate)
		first, count := f.sender.Sent(), seconds*protectedRate
		stream := f.sender.Pace(lab.Pace{Rate: protectedRate, Count: count})
		after := func(sent int) { c.Await("the stream goes on", func() bool { return f.sender.Sent() >= first+sent }) }
		after(protectedRate / 2)
		failure.fail()
		after(2 * protectedRate) // longer than link_timeout, so that the trees change
		failure.mend()
		r := protectResult{failure.name, c.delivery(f, stream, grace)}
		fmt.Fprintf(os.Stderr, "  a transit %s: lost %s, longest gap %s ms\n", r.Failure, r.losses(), figure(r.LongestGap))
		all = append(all, r)
	}
	return all
}

func (r *results) protectTable(p *page) {
	var rows [][]string
	for _, m := range r.Protect {
		rows = append(rows, []string{m.Failure, m.losses(), count(m.Reordered), count(m.Duplicated), figure(m.LongestGap), m.delays()})
	}
	p.table("A protected stream of 1,000 datagrams a second, on paths of 6 and 16 ms",
		"the faster transit, before it returns | lost | reordered | duplicated | longest gap, ms | delay, median / p99, ms", rows)
}

func (r *results) judgeProtect() {
	for _, m := range r.Protect {
		name := func(what string) string { return what + " of a protected stream, when a transit " + m.Failure }
		r.expectCount(name("Lost, reordered or duplicated"), 0, m.Lost+m.Reordered+m.Duplicated)
		r.expect(name("Longest gap"), atMost, 50, " ms", m.LongestGap)
	}
}
