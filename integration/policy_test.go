package integration

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/pki"
)

func via(from, to *lab.Site) string {
	gateways := from.Status().Gateways
	if i := slices.IndexFunc(gateways, func(g gateway.NodeStatus) bool { return g.Name == to.Name }); i >= 0 {
		return gateways[i].Via
	}
	return ""
}

func TestOriginsRouteRoundARefusal(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		policy          string
		refused, member bool // by paris, and whether it still gets its own copy
	}{
		"no transit":   {"{transit: false}", true, true},
		"origin":       {"{rules: [{action: deny, origin: berlin}]}", true, false},
		"group":        {"{rules: [{action: DENY, group: 239.1.0.0/16}]}", true, false},
		"source":       {"{rules: [{action: deny, source: 198.18.0.1}]}", true, false},
		"another flow": {"{rules: [{action: deny, origin: berlin, group: 239.9.0.0/16}]}", false, true},
		"first match":  {"{rules: [{action: allow, origin: berlin}, {action: deny}]}", false, true},
	} {
		t.Run(name, func(t *testing.T) {
			l, berlin, paris, milan, madrid := newSquare(t)
			paris.Set("policy", test.policy)
			l.Start()
			receivers := join(berlin, group4, madrid, paris)
			if !test.member {
				receivers = receivers[:1]
			}
			berlin.Sender(group4).Deliver(10, receivers...)
			if round, through := milan.Arrivals(), paris.Arrivals(); (round == 10) != test.refused || (through == 10) != test.member {
				t.Errorf("%d packets went round, and %d reached paris", round, through)
			}
		})
	}
}

func TestPolicyHoldsAgainstAnOriginThatIgnoresIt(t *testing.T) {
	t.Parallel()
	l, frankfurt, paris := newPair(t)
	l.Start()
	member := join(frankfurt, group4, paris)[0]
	mallory := startRogue(frankfurt, paris)
	awaitRogue(frankfurt, paris)
	mallory.deliver("honest", member)
	for counter, policy := range map[string]string{"no_transit": "{transit: false}", "policy": "{rules: [{action: deny, origin: mallory}]}"} {
		frankfurt.Set("policy", policy).Reload()
		mallory.act("replay") // a valid shim, from before the refusal
		l.Await("it is dropped as "+counter, func() bool { return frankfurt.Drops(counter) == 1 })
	}
	frankfurt.Sender(group4).Deliver(1, member)
	if got := member.Others(); len(got) != 1 {
		t.Errorf("the member has %q", got)
	}

	frankfurt.Set("policy", "{rules: [{action: deny, group: 239.1.2.3}]}").Reload()
	frankfurt.Sender(group4).Send(1)
	l.Await("the rule holds for its own site too", func() bool { return frankfurt.Drops("policy") == 2 })
}

func TestANewcomerDoesNotDisplaceTheOwnerOfANameOrAddress(t *testing.T) {
	t.Parallel()
	l, sites := newLine(t, "berlin", "frankfurt", "paris")
	berlin, frankfurt, paris := sites[0], sites[1], sites[2]
	l.Start()
	multicast := berlin.Sender(group4).StreamTo(join(berlin, group4, paris)...)
	address := netip.AddrPortFrom(paris.Overlay4, 7000)
	unicast := berlin.Sender(address).StreamTo(paris.Listen(address))

	newcomer := func(claims pki.Claims, peer *lab.Site) *lab.Site {
		site := l.Site("newcomer").Dials(peer)
		site.Claims = claims
		site.Certify(l.CA, pki.DefaultLifetime)
		site.Start()
		return site
	}
	twin := newcomer(paris.Claims, frankfurt)
	frankfurt.AwaitProblem("conflict", "claims the name paris and is turned away")
	twin.AwaitProblem("dial_failed", "another running gateway has the same name")

	// These two are nearer to berlin than paris is.
	farTwin := newcomer(paris.Claims, berlin)
	berlin.AwaitProblem("conflict", "two running gateways claim the name paris")
	thief := newcomer(pki.Claims{Name: "thief", Addresses: paris.Claims.Addresses}, berlin)
	berlin.AwaitProblem("conflict", "paris and thief both claim the address 198.18.0.3, which stays with paris")
	multicast()
	unicast()
	if arrivals := farTwin.Arrivals() + thief.Arrivals(); arrivals > 0 || via(berlin, paris) != "frankfurt" {
		t.Errorf("the newcomers got %d packets", arrivals)
	}
	if !strings.Contains(berlin.Output("status"), "conflict") {
		t.Error("the status does not show the conflicts")
	}
}

func TestMaxFanoutHandsTheCopyingToOthers(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	var mesh []*lab.Site
	for _, name := range []string{"a", "b", "c", "d", "e", "f"} {
		mesh = append(mesh, l.Site(name).Dials(mesh...))
	}
	origin, members := mesh[0], mesh[1:]
	l.Set("max_fanout", "2")
	origin.Set("max_fanout", "1")
	l.Start()
	origin.Sender(group4).Deliver(10, join(origin, group4, members...)...)
	for _, site := range mesh {
		var copies uint64
		for _, link := range site.Status().Links {
			copies += link.SentPackets / 10
		}
		if copies > 2 || site == origin && copies != 1 {
			t.Errorf("%s sent %d copies", site.Name, copies)
		}
	}
}
