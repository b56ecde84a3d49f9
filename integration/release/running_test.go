package release

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestTheKeysOfStatusAndTraceAreKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, present version) {
		expectKept(t, released.describe(t, "json-keys"), present.describe(t, "json-keys"),
			"status.name is never left out", "status.links[].renewing has the type bool", "trace.received[].error has the type string")
	})
}

// Status names every drop reason, and the metrics every kind of problem and state of a link.
func TestWhatARunningGatewayShowsIsKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, present version) {
		routes := routesIn(t, released.source)
		gather := func(v version) facts {
			site := startBusySite(t, v)
			doctor := site.Command("doctor", "--json")
			doctor.Wait() // it fails, for the peer that does not answer
			return slices.Concat(
				jsonFacts(t, "status", []byte(site.Output("status", "--json"))),
				jsonFacts(t, "trace", []byte(site.Output("trace", "--json"))),
				jsonFacts(t, "doctor", []byte(doctor.Stdout())),
				metricFacts(site), routeFacts(site, routes))
		}
		expectKept(t, gather(released), gather(present),
			"status.networks[] is a string", "status.links[].error is a string", "status.gateways[].via is a string", "status.lans[].queriers[] is a string",
			"status.groups[].members[].include[] is a string", "status.groups[].members[].exclude[] is a string",
			"status.flows[].shims[].route.fill is a number", "status.problems[].kind is a string", "status.drops.link_replay is a number",
			"trace.sent[].tree[].deliver is a boolean", "trace.received[].path[] is a string", "doctor[].cure is a string",
			"ibfgw_drops_total is a counter", `ibfgw_problems{kind="reload_failed"} is a series`, `ibfgw_link_bytes_total{direction="sent",peer="paris"} is a series`,
			"GET /status on the admin socket gives 200", "GET /readyz on the metrics port gives 200")
	})
}

// startBusySite returns a gateway that has something in every list, and has settled, so that
// what it shows depends on its version alone.
func startBusySite(t *testing.T, v version) *lab.Site {
	l := lab.New(t)
	berlin, paris, silent := l.Site("berlin", "10.1.0.0/24"), l.Site("paris"), l.Site("silent")
	berlin.Program, paris.Program = v.ibfgw, v.ibfgw
	l.Host("switch").Bridge("br0", false).Attach(berlin.Host, "eth1", "10.1.0.1/24")
	berlin.Dials(paris, silent).Set("lan", "[eth1]").Set("metrics", metricsAddress)
	l.Set("trail", "true")
	l.Start(berlin, paris)

	sourceSpecific := netip.MustParseAddrPort("232.1.2.3:5000")
	paris.Join("ibf0", sourceSpecific, berlin.Overlay4)
	outward, inward := paris.Join("ibf0", group4), berlin.Join("ibf0", group6)
	outward.Exclude("ibf0", silent.Overlay4)
	berlin.AwaitMembers(sourceSpecific.Addr(), paris)
	paris.AwaitMembers(group6.Addr(), berlin)
	l.Await("berlin knows of the excluded source", func() bool {
		members := berlin.Members(group4.Addr())
		return len(members) == 1 && len(members[0].Exclude) == 1
	})
	berlin.Sender(group4).Deliver(1, outward)
	paris.Sender(group6).Deliver(1, inward)

	berlin.AwaitProblem("dial_failed", "")
	l.Await("berlin serves its LAN, and says why it has no link with the silent site", func() bool {
		status := berlin.Status()
		return status.LANs[0].Forwarder != "" && len(status.LANs[0].Queriers) > 0 &&
			slices.ContainsFunc(status.Links, func(link gateway.LinkStatus) bool { return link.Error != "" })
	})
	l.Await("berlin has taken a trail", func() bool { return strings.Contains(berlin.Output("trace", "--json"), `"path"`) })
	return berlin
}
