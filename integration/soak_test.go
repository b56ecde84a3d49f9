//go:build soak

package integration

import (
	"flag"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/pki"
)

var soakTime = flag.Duration("soak", 10*time.Minute, "how long TestSoak lasts")

// TestSoak keeps two streams running through joins, leaves, new flows, restarts, reloads and
// re-keying. They may lose nothing, and no gateway may grow.
func TestSoak(t *testing.T) {
	e := newEurope(t)
	e.Set("key_period", "2s")
	e.Set("link_key_period", "1s")
	e.Set("query_interval", "5s")
	e.Set("metrics", "127.0.0.1:9254")
	e.Start()
	steady := slices.DeleteFunc(slices.Clone(e.Sites()), func(s *lab.Site) bool { return s == e.warsaw })
	var finishes []func()
	for _, group := range groups {
		finishes = append(finishes, e.berlin.Sender(group).StreamTo(join(e.berlin, group, e.members...)...))
	}

	type gauge struct {
		site   *lab.Site
		metric string
	}
	// What may be added between the second quarter of the run and the last.
	slack := map[string]float64{"process_resident_memory_bytes": 4e6, "go_goroutines": 4, "process_open_fds": 2}
	samples := map[gauge][]float64{}
	for end, round := time.Now().Add(*soakTime), 0; time.Now().Before(end); round++ {
		churn(e, round, steady)
		for _, site := range steady {
			for metric := range slack {
				samples[gauge{site, metric}] = append(samples[gauge{site, metric}], readMetric(site, metric))
			}
		}
	}
	for _, finish := range finishes {
		finish()
	}

	for g, values := range samples {
		quarter := len(values) / 4
		early, late := median(values[quarter:2*quarter]), median(values[3*quarter:])
		if t.Logf("%s %s: %.0f, then %.0f", g.site.Name, g.metric, early, late); late > early+slack[g.metric] {
			t.Errorf("%s: %s has grown", g.site.Name, g.metric)
		}
	}
}

func churn(e *europe, round int, steady []*lab.Site) {
	// Enough new flows to keep the origin's cache full from the first quarter on.
	origin, member := e.zurich, steady[rand.IntN(len(steady))]
	group := netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 7, byte(round >> 8), byte(round)}), 6000)
	receiver := join(origin, group, member)[0]
	conn := origin.ListenUDP(group.Addr(), 0)
	for port := range uint16(600) {
		_, err := conn.WriteToUDPAddrPort(nil, netip.AddrPortFrom(group.Addr(), 10_000+port))
		e.Must(err)
	}
	e.Must(conn.Close())
	sender := origin.Sender(group)
	sender.Size = 20_000
	sender.Deliver(50, receiver)
	receiver.Leave()
	e.Must(sender.Conn.Close())

	switch site := steady[round/3%len(steady)]; round % 3 {
	case 0:
		site.Output("rekey")
	case 1:
		site.Certify(e.CA, pki.DefaultLifetime)
		site.Reload()
	case 2:
		e.warsaw.Kill()
		e.Start(e.warsaw)
	}
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
