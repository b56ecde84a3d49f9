package integration

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// After each restart, berlin hears of paris's network through the hub before it has the link again.
func TestALinkComesBackToAPeerInsideItsOwnNetwork(t *testing.T) {
	t.Parallel()
	for name, arrange := range map[string]func(berlin, paris *lab.Site) (restarts *lab.Site){
		"it dials, and restarts": func(berlin, paris *lab.Site) *lab.Site { return paris.Dials(berlin) },
		"it dials, and we restart": func(berlin, paris *lab.Site) *lab.Site {
			paris.Dials(berlin)
			return berlin
		},
		"we dial, and it restarts": func(berlin, paris *lab.Site) *lab.Site {
			berlin.Dials(paris)
			return paris
		},
		"we dial, and restart": func(berlin, paris *lab.Site) *lab.Site { return berlin.Dials(paris) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := lab.New(t)
			berlin, paris, hub := l.Site("berlin"), l.Site("paris", "192.0.2.2/32", "10.2.0.0/16"), l.Site("hub")
			berlin.Dials(hub)
			paris.Dials(hub)
			restarts := arrange(berlin, paris)
			l.Start()
			berlin.AwaitProblem("route", "192.0.2.2/32 is not routed to the overlay")

			restarts.Kill()
			l.Await("the hub has let it go", func() bool { return len(hub.Status().Gateways) == 2 })
			heal := l.Internet().Silence(paris, berlin)
			restarts.Start()
			l.Await("berlin routes to paris through the hub", func() bool {
				return berlin.RoutedTo(netip.MustParseAddr("10.2.0.1")) == "ibf0" &&
					slices.ContainsFunc(berlin.Status().Gateways, func(g gateway.NodeStatus) bool { return g.Name == paris.Name && g.Via == hub.Name })
			})
			heal()
			l.Converge()
		})
	}
}
