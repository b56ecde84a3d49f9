package routing

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

func flowOf(source, destination string) ibfproto.Flow {
	return ibfproto.Flow{Source: netip.MustParseAddr(source), Destination: netip.MustParseAddr(destination)}
}

func TestAGrantCoversOnlyMulticastFromWhatNobodyOwns(t *testing.T) {
	all := newGateways(3)
	all.link(1, 2, 1)
	all[1].Identity.Networks, all[2].Identity.Networks = testpki.Prefixes("10.2.0.0/16", "fd02::/64"), testpki.Prefixes("10.3.0.0/16")
	routes := Build(all[0].Run, all).Remote()
	all[1].Identity.Grants = testpki.Prefixes("0.0.0.0/0", "2001:db8::/32", "fc00::/7")
	all[0].Identity.Networks = testpki.Prefixes("10.1.0.0/16", "fd01::/64")
	topology := Build(all[0].Run, all)
	origins := topology.Hop(0.01).Origins
	for source, want := range map[string]bool{
		"203.0.113.7": true, "169.254.1.1": true, "2001:db8::7": true,
		"2001:db9::7": false, "10.1.0.1": false, "fd01::1": false, "198.18.0.1": false,
		"10.3.0.1": false, "198.18.0.99": false, // of a gateway that is out of reach, and of one that is yet to come
		"0.0.0.0": false, "127.0.0.1": false, "239.1.1.1": false, "255.255.255.255": false, "::ffff:10.1.0.1": false,
	} {
		address := netip.MustParseAddr(source)
		multicast, unicast := flowOf(source, "232.1.1.1"), flowOf(source, "10.1.0.1")
		if address.Is6() {
			multicast, unicast = flowOf(source, "ff3e::1"), flowOf(source, "fd01::1")
		}
		if origins[2].MaySend(multicast) != want || slices.Contains(topology.Senders(address), all[1]) != want {
			t.Errorf("%s is granted: %v", source, !want)
		}
		if origins[2].MaySend(unicast) || origins[2].MaySend(flowOf(source, "255.255.255.255")) {
			t.Errorf("%s may send what is not multicast", source)
		}
		if want && (topology.Reaches(address) || all.tree(source) != nil || topology.Relays(address) || origins[1].MaySend(multicast) || !topology.EntersElsewhere(address)) {
			t.Errorf("%s has a route, or may enter here", source)
		}
	}
	if got := topology.Remote(); !slices.Equal(got, routes) || !topology.Reaches(netip.MustParseAddr("10.2.0.1")) {
		t.Errorf("the routes are %v, and were %v", got, routes)
	}
	all[0].Identity.Grants = testpki.Prefixes("203.0.113.0/24")
	if Build(all[0].Run, all).EntersElsewhere(netip.MustParseAddr("203.0.113.7")) {
		t.Error("a source that we may relay too enters only elsewhere")
	}
}

// 4 is the member. The short way to it leads through 2, and the long one through 3.
func TestAGrantedFlowAvoidsGatewaysThatWouldTakeItForForged(t *testing.T) {
	for _, test := range []struct {
		source   string
		old      []int
		tree     string
		depriver []string
	}{
		{"203.0.113.7", nil, "1>2 2>4* ", nil},
		{"203.0.113.7", []int{2}, "1>3 3>4* ", nil},
		{"203.0.113.7", []int{2, 3}, "none", []string{"g2"}},
		{"203.0.113.7", []int{4}, "none", []string{"g4"}},
		{"198.18.0.1", []int{2, 3, 4}, "1>2 2>4* ", nil},
	} {
		all := newGateways(4)
		all.link(1, 2, 1)
		all.link(2, 4, 1)
		all.link(1, 3, 5)
		all.link(3, 4, 5)
		all[0].Identity.Grants = testpki.Prefixes("0.0.0.0/0")
		for i, g := range all {
			if !slices.Contains(test.old, i+1) {
				g.Terms.Can = capability.AsHop
			}
		}
		topology, flow := Build(all[0].Run, all), flowOf(test.source, "232.1.1.1")
		members := []linkstate.Member{{Run: all[3].Run, Filter: interest.AnySource}}
		if tree, names := describe(topology.Tree(flow, members)), topology.DeprivedBy(flow, members); tree != test.tree || !slices.Equal(names, test.depriver) {
			t.Errorf("from %s, with %v of the first release: the tree is %s, and %v are named", test.source, test.old, tree, names)
		}
	}
}

func TestABroadcastGoesToItsMembers(t *testing.T) {
	all := newGateways(3)
	all.link(1, 2, 1)
	all.link(2, 3, 1)
	for _, destination := range []netip.Addr{interest.LimitedBroadcast, interest.SubnetBroadcast} {
		if got := describe(all.tree(destination.String(), 2, 3)); got != "1>2* 2>3* " {
			t.Errorf("to %v: %s", destination, got)
		}
	}
}
