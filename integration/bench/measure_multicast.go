//go:build bench

package bench

import (
	"net"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/integration/bench/load"
)

const (
	bigDatagram, smallDatagram = 1200, 64
	lightRate                  = 1000
)

var sizes = []int{bigDatagram, smallDatagram}

// rateResult is one contender with one size of datagram, in one round.
type rateResult struct {
	Contender string `json:"contender"`
	Size      int    `json:"size"`
	Round     int    `json:"round"`
	Light     trial  `json:"light"`
	search
	PeakMB float64 `json:"peak_mb"` // in the whole search, so under some overload too
}

func measureRate(tb testing.TB, e effort, c contender, size, round int) rateResult {
	n := multicastNetwork(tb, c)
	r := rateResult{Contender: c.title, Size: size, Round: round}
	r.Light = n.trial(load.Offer{Size: size, Rate: lightRate, Length: e.light})
	r.search = n.sustain(e, load.Offer{Size: size})
	r.PeakMB = largest(n.Lab, peak, n.daemons...)
	return r
}

// measureBursts sends fifty 100-byte datagrams at a time, on a wire where each datagram of ours is a frame.
func measureBursts(tb testing.TB, e effort) *trial {
	const size, burst, interval = 100, 50, 20 * time.Millisecond
	n := multicastNetwork(tb, onFrames(ibfgw))
	return new(n.trial(load.Offer{Size: size, Rate: burst * int(time.Second/interval), Interval: interval, Length: e.trial}))
}

// flowsResult is ibfgw when each datagram starts a flow.
type flowsResult struct {
	search
	PeakMB float64 `json:"origin_peak_mb"`
	Cached int     `json:"cached_flows"`
}

func measureFlows(tb testing.TB, e effort) *flowsResult {
	n := multicastNetwork(tb, ibfgw)
	n.ownFlowSources()
	r := &flowsResult{search: n.sustain(e, load.Offer{Size: bigDatagram, Sources: flowSources})}
	r.PeakMB = largest(n.Lab, peak, n.sender.Gateway) // first, since a status takes memory too
	r.Cached = n.sender.Status().FlowCount
	return r
}

// ownFlowSources lets the sender's sockets use any of those addresses.
func (n *network) ownFlowSources() {
	n.Must(n.sender.Netlink.RouteAdd(&netlink.Route{
		Dst:   &net.IPNet{IP: flowSources.Addr().AsSlice(), Mask: net.CIDRMask(flowSources.Bits(), 32)},
		Table: unix.RT_TABLE_LOCAL, Type: unix.RTN_LOCAL, Scope: netlink.SCOPE_HOST, LinkIndex: n.sender.Link("lo").Attrs().Index,
	}))
}

// overloadResult is ibfgw at rest, and then behind a sender that goes flat out.
type overloadResult struct {
	IdleMB float64    `json:"idle_mb"`
	Loads  []overload `json:"loads"`
}

type overload struct {
	Load string `json:"load"`
	trial
	PeakMB float64 `json:"peak_mb"` // so far: the loads follow each other on the same gateways
}

func measureOverload(tb testing.TB, e effort) *overloadResult {
	n := multicastNetwork(tb, ibfgw)
	n.ownFlowSources()
	r := &overloadResult{IdleMB: largest(n.Lab, resident, n.daemons...)}
	flood := func(name string, offer load.Offer) {
		offer.Rate, offer.Length = load.MaxRate, e.trial
		t := n.trial(offer)
		r.Loads = append(r.Loads, overload{name, t, largest(n.Lab, peak, n.daemons...)})
	}
	flood("1200 bytes", load.Offer{Size: bigDatagram})
	flood("64 bytes", load.Offer{Size: smallDatagram})
	flood("1200 bytes, each a new flow", load.Offer{Size: bigDatagram, Sources: flowSources})
	return r
}
