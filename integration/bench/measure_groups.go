//go:build bench

package bench

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/bench/load"
)

const (
	fewGroups, manyGroups = 10, 100_000
	// transitRate is fixed, since the cost of a packet depends on how many share a batch.
	transitRate = 10_000
	// groupsPerSocket fits the memory that any kernel allows for a socket's options.
	groupsPerSocket = 250
)

// transitResult is the hub's cost, with that many groups in the overlay.
type transitResult struct {
	Groups     int     `json:"groups"`
	CPU        float64 `json:"cpu_us_per_packet"`
	ResidentMB float64 `json:"resident_mb"`
}

// measureGroups sends the same load to one group, while the members join ever more others.
func measureGroups(tb testing.TB, e effort) (results []transitResult) {
	n := multicastNetwork(tb, ibfgw)
	// A status takes memory, so the hub is not asked. What a bystander knows came through the hub.
	known := func() int { return n.bystanders[0].Status().GroupCount }
	next := netip.MustParseAddr("239.16.0.0")
	for _, count := range []int{fewGroups, manyGroups} {
		var groups []netip.Addr
		for range count - known() {
			groups, next = append(groups, next), next.Next()
		}
		start := time.Now()
		n.joinAll(groups)
		joining := time.Since(start)
		n.Await(fmt.Sprint("the overlay has ", count, " groups"), func() bool { return known() == count })
		fmt.Fprintf(os.Stderr, "  %d groups: joined in %.1f s, and known %.1f s later\n", count, joining.Seconds(), (time.Since(start) - joining).Seconds())
		results = append(results, transitResult{count, n.transitCPU(e), largest(n.Lab, resident, n.hub.Gateway)})
	}
	return results
}

// joinAll has one member join each group, with kernel sockets.
func (n *network) joinAll(groups []netip.Addr) {
	turn := 0
	for some := range slices.Chunk(groups, groupsPerSocket) {
		member := n.members[turn%len(n.members)]
		member.Sysctl(fmt.Sprint("ipv4/igmp_max_memberships=", groupsPerSocket))
		openSocket(member, func(device int) (load.Socket, error) { return load.Hold(some, device) })
		turn++
	}
}

// transitCPU returns the hub's microseconds for each packet that it copies to the members.
func (n *network) transitCPU(e effort) float64 {
	offer := load.Offer{Size: bigDatagram, Rate: transitRate, Length: e.light}
	n.trial(offer) // hosts repeat their reports for a while after joining
	hub := n.hub.Gateway.Process.Pid
	var costs []float64
	for range e.repeats {
		before := processCPU(n.Lab, hub)
		t := n.trial(offer)
		costs = append(costs, ratio(microseconds(processCPU(n.Lab, hub)-before), float64(t.Sent)*t.Delivered))
	}
	return spreadOf(costs...).Median
}
