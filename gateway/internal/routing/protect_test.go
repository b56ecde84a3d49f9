package routing

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/graph"
)

func TestNoNumberGoesToOrThroughAnOutdatedGateway(t *testing.T) {
	for name, test := range map[string]struct {
		outdated []int
		costVia2 uint16
		want     string
	}{
		"none":                 {nil, 1, "1>2 2>4* 4>5* | 1>3 3>4* 4>5* | none| [{g5 [g4] [[g4 g5]]}] []"},
		"a member":             {[]int{5}, 1, "1>2 2>4* | 1>3 3>4* | 1>2 2>4 4>5* | [] [g5]"},
		"a member and transit": {[]int{4}, 1, "none| none| 1>2 2>4* 4>5* | [] [g4]"},
		"one of two transits":  {[]int{2, 5}, 1, "1>3 3>4* | none| 1>2 2>4 4>5* | [{g4 [g3] [[g1 g3] [g3 g4]]}] [g2 g5]"},
		"a bystander":          {[]int{5, 6}, 1, "1>2 2>4* | 1>3 3>4* | 1>2 2>4 4>5* | [] [g5]"},
		"the only sound way":   {[]int{3}, graph.LastResort, "none| none| 1>3 3>4* 4>5* | [] [g3]"},
	} {
		all := newGateways(6)
		for _, l := range [][3]int{{1, 2, 1}, {2, 4, int(test.costVia2)}, {1, 3, 2}, {3, 4, 2}, {4, 5, 1}, {1, 6, 1}} {
			all.link(l[0], l[1], uint16(l[2]))
		}
		for i, g := range all {
			if !slices.Contains(test.outdated, i+1) {
				g.Terms.Can = capability.AsHop
			}
		}
		members := []linkstate.Member{{Run: all[3].Run, Filter: interest.AnySource}, {Run: all[4].Run, Filter: interest.AnySource}}
		p := Build(all[0].Run, all).Protection(ibfproto.Flow{Destination: netip.MustParseAddr("239.1.1.1")}, members)
		trees := []string{describe(p.Trees.First), describe(p.Trees.Second)}
		slices.Sort(trees)
		if got := fmt.Sprintf("%s| %s| %s| %v %v", trees[0], trees[1], describe(p.Trees.Plain), p.Exposed, p.Outdated); got != test.want {
			t.Errorf("%s:\n got %s\nwant %s", name, got, test.want)
		}
	}
}
