//go:build bench

package bench

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/testline"
)

// narrowLine has a queue of 100 ms, as a modem might.
var narrowLine = testline.Conditions{Delay: 5 * time.Millisecond, Rate: 8_000_000, Queue: 100_000}

var smallGroup = netip.MustParseAddrPort("239.1.2.4:5001")

const (
	bigRate, smallRate = 21_000_000 / 8 / bigDatagram, 100 // datagrams a second
	rateMegabits       = 7.5
)

var rateSetting = fmt.Sprint(rateMegabits, "Mbit")

// limiter is a way to tell the sender how much the line carries.
type limiter struct {
	name, title string
	configure   func(*chain)
}

var (
	noRate   = limiter{"no-rate", "no rate", func(*chain) {}}
	peerRate = limiter{"peer-rate", "the peer's rate", func(c *chain) { c.first.LimitsPeer(c.last, rateSetting) }}
	topRate  = limiter{"top-rate", "the top-level rate", func(c *chain) { c.first.Set("rate", rateSetting) }}
)

// lineResult is a small stream beside a big one that the line cannot hold.
type lineResult struct {
	Limiter     string   `json:"limiter"`
	Small       delivery `json:"small"`
	Big         delivery `json:"big"`
	BigMegabits float64  `json:"big_payload_mbit_per_s"`
	LinkBytes   float64  `json:"link_bytes_per_payload_byte"`
	Congested   float64  `json:"seconds_until_congested"` // 0 if status never said so
}

func measureLine(tb testing.TB, e effort, l limiter) lineResult {
	c := newChain(tb, 1)
	c.shape(narrowLine)
	c.link()
	l.configure(c)
	c.startGateways()
	big, small := c.join(group), c.join(smallGroup)
	c.warmUp(big, bigDatagram, smallRate)
	c.warmUp(small, smallDatagram, smallRate)

	linkBytes := c.meterLinks()
	bigStream := big.sender.Pace(lab.Pace{Rate: bigRate, Count: bigRate * e.streamSeconds})
	smallStream := small.sender.Pace(lab.Pace{Rate: smallRate, Count: smallRate * e.streamSeconds})
	r := lineResult{Limiter: l.title, Congested: untilCongested(c.first, bigStream).Seconds()}
	r.Small, r.Big = c.delivery(small, smallStream, grace), c.delivery(big, bigStream, grace)
	r.BigMegabits = float64((r.Big.Sent-r.Big.Lost)*bigDatagram) * 8 / 1e6 / float64(e.streamSeconds)
	r.LinkBytes = ratio(float64(linkBytes()), float64(r.Big.Sent*bigDatagram+r.Small.Sent*smallDatagram))
	fmt.Fprintf(os.Stderr, "  small: lost %s, delay %s ms; big: %.2f Mbit/s\n", r.Small.losses(), r.Small.delays(), r.BigMegabits)
	return r
}

// untilCongested returns 0 if the stream ends first.
func untilCongested(sender *lab.Site, stream *lab.Paced) time.Duration {
	for start := time.Now(); !stream.Ended(); time.Sleep(100 * time.Millisecond) {
		if slices.ContainsFunc(sender.Status().Problems, func(p gateway.Problem) bool { return p.Kind == "congested" }) {
			return time.Since(start)
		}
	}
	return 0
}
