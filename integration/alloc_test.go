//go:build !race

package integration

import (
	"testing"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestAnEstablishedFlowAllocatesNothing(t *testing.T) {
	for name, streams := range map[string]string{"plain": "[]", "sealed": "[{group: 239.0.0.0/8, seal: true}]"} {
		t.Run(name, func(t *testing.T) { expectNoAllocations(t, streams) })
	}
}

func expectNoAllocations(t *testing.T, streams string) {
	l := lab.New(t)
	wan := l.Host("wan").Bridge("br0", false)
	origin, transit, receiver := l.UnpluggedSite("origin"), l.UnpluggedSite("transit"), l.UnpluggedSite("receiver")
	transit.Dials(origin.Set("streams", streams), receiver)
	for _, site := range l.Sites() {
		wan.Plug(site.Set("metrics", "127.0.0.1:9254"))
	}
	l.Start()
	in, out := receiver.ListenUDP(group4.Addr(), group4.Port()), origin.ListenUDP(group4.Addr(), 0)
	l.Must(ipv4.NewPacketConn(in).JoinGroup(nil, lab.UDPAddr(group4.Addr())))
	origin.AwaitMembers(group4.Addr(), receiver)

	// With bursts of one, an allocation for each batch is one for each packet too.
	const rounds = 20_000
	payload := make([]byte, 1200)
	carry := func(rounds, burst int) {
		l.Must(in.SetReadDeadline(time.Now().Add(4 * lab.Patience)))
		for range rounds {
			for range burst {
				_, err := out.WriteToUDPAddrPort(payload, group4)
				l.Must(err)
			}
			for range burst {
				_, err := in.Read(payload)
				l.Must(err)
			}
		}
	}
	carry(100, 8)
	for _, site := range l.Sites() {
		mallocs(site) // the first scrape costs more
	}
	for _, burst := range []int{1, 8} {
		var before []float64
		for _, site := range l.Sites() {
			// What a scrape itself costs is taken off.
			first, second := mallocs(site), mallocs(site)
			before = append(before, second+second-first)
		}
		carry(rounds, burst)
		for i, site := range l.Sites() {
			// Heartbeats and timers allocate a little with or without traffic. A single
			// allocation on the data path would make this 1 or more.
			each := (mallocs(site) - before[i]) / rounds
			if t.Logf("%s: %.3f allocations for each burst of %d", site.Name, each, burst); each > 0.5 {
				t.Errorf("%s allocates on the data path", site.Name)
			}
		}
	}
}

func mallocs(site *lab.Site) float64 { return readMetric(site, "go_memstats_mallocs_total") }
