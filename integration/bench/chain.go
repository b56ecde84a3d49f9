//go:build bench

package bench

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/testline"
)

// chain is sites in a row on the lab's switch. Streams go from the first to the last.
type chain struct {
	*lab.Lab
	wires       *lab.Switch
	sites       []*lab.Site
	first, last *lab.Site
	daemons     []*lab.Process
}

func newChain(tb testing.TB, hops int) *chain {
	c := &chain{Lab: lab.New(tb)}
	c.wires = c.Switch()
	for i := range hops + 1 {
		c.sites = append(c.sites, c.UnpluggedSite(fmt.Sprint("site", i+1)))
		c.wires.Plug(c.sites[i])
	}
	c.first, c.last = c.sites[0], c.sites[hops]
	return c
}

// shape gives every hop the conditions, in both directions.
func (c *chain) shape(conditions testline.Conditions) {
	for i, site := range c.sites[1:] {
		c.wires.ShapeBoth(c.sites[i].Host, site.Host, conditions)
	}
}

// link has each site dial the next.
func (c *chain) link() {
	for i, site := range c.sites[1:] {
		c.sites[i].Dials(site)
	}
}

func (c *chain) startGateways() {
	c.Start()
	for _, site := range c.sites {
		c.daemons = append(c.daemons, site.Gateway)
	}
}

// flow is a socket at each end of the chain.
type flow struct {
	sender   *lab.Sender
	receiver *lab.Receiver
}

func (c *chain) join(group netip.AddrPort) flow {
	f := flow{c.first.Sender(group), c.last.Join("", group)}
	c.first.AwaitMembers(group.Addr(), c.last)
	return f
}

// grace is how long after a stream's end a datagram still counts. It is twice the longest repair of three hops.
const grace = 1200 * time.Millisecond

// warmUp returns once half a second of a stream has come whole, from which a contender also learns the round trip.
func (c *chain) warmUp(f flow, size, rate int) {
	f.sender.Size = size
	c.Await("a stream arrives whole on a clean path", func() bool {
		c.checkDaemons()
		return f.receiver.Summary(f.sender.Pace(lab.Pace{Rate: rate, Count: rate / 2}), grace).Lost == 0
	})
}

func (c *chain) checkDaemons() {
	for _, daemon := range c.daemons {
		if !daemon.Running() {
			c.TB.Fatalf("%s has ended", daemon.Path)
		}
	}
}

// meterLinks starts to count what is offered to the busiest hop, in both directions together.
func (c *chain) meterLinks() (bytes func() int) {
	offered := func(hop int) int {
		near, far := c.sites[hop].Host, c.sites[hop+1].Host
		return c.wires.Counts(near, far).Offered.Bytes + c.wires.Counts(far, near).Offered.Bytes
	}
	var before []int
	for hop := range len(c.sites) - 1 {
		before = append(before, offered(hop))
	}
	return func() (most int) {
		for hop := range before {
			most = max(most, offered(hop)-before[hop])
		}
		return most
	}
}

// delivery is a lab.Summary as the report has it.
type delivery struct {
	Sent       int     `json:"sent"`
	Lost       int     `json:"lost"`
	Reordered  int     `json:"reordered"`
	Duplicated int     `json:"duplicated"`
	Median     float64 `json:"median_delay_ms"`
	P99        float64 `json:"p99_delay_ms"`
	LongestGap float64 `json:"longest_gap_ms"`
}

func (c *chain) delivery(f flow, stream *lab.Paced, wait time.Duration) delivery {
	s := f.receiver.Summary(stream, wait)
	c.checkDaemons()
	if damaged := len(f.receiver.Others()); damaged > 0 {
		c.TB.Fatalf("%d datagrams came damaged", damaged)
	}
	return deliveryOf(s)
}

func deliveryOf(s lab.Summary) delivery {
	return delivery{s.Sent, s.Lost, s.Reordered, s.Duplicated, milliseconds(s.Median), milliseconds(s.P99), milliseconds(s.LongestGap)}
}

func milliseconds(d time.Duration) float64 { return microseconds(d) / 1000 }

func (d delivery) losses() string { return count(d.Lost) + " of " + count(d.Sent) }
func (d delivery) delays() string { return figure(d.Median) + " / " + figure(d.P99) }
