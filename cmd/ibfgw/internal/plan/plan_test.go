package plan_test

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/plan"
	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/plan/sim"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/graph"
	"github.com/ibfgw/ibfgw/internal/topofile"
)

// hubs links each of the first few gateways to every other. With as many as there are, it is a full mesh.
func hubs(count, size int) graph.Graph {
	g := make(graph.Graph, size)
	for from := range size {
		for to := range size {
			if from != to && min(from, to) < count {
				g[from] = append(g[from], graph.Edge{To: to, Cost: 1})
			}
		}
	}
	return g
}

func run(t *testing.T, g graph.Graph, options plan.Options) *plan.Report {
	t.Helper()
	report, err := plan.Run(t.Context(), &topofile.Topology{Graph: g}, options)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestDeliveryIsExact(t *testing.T) {
	for name, g := range map[string]graph.Graph{
		"backbone": sim.Backbone(rand.New(rand.NewPCG(1, 1)), 120),
		"star":     hubs(1, 200), "four hubs": hubs(4, 150), "mesh": hubs(30, 30), "line": sim.Line(30),
	} {
		for _, members := range []int{1, 8, plan.Everyone} {
			for _, encoder := range []ibfproto.Encoder{{}, {Trail: true, Deletable: true}} {
				r := run(t, g, plan.Options{Members: members, Runs: 3, Encoder: encoder})
				if r.Missed+r.Duplicates+r.Strays+r.Failed > 0 || r.LargestShim > ibfproto.DefaultMaxShim ||
					r.Links < r.TreeLinks || r.Packets == 1 && r.Links != r.TreeLinks {
					t.Errorf("%s, %d members, %+v: %+v on %v links", name, members, encoder, r.Cost, r.TreeLinks)
				}
			}
		}
	}
}

func TestAFixedFilterStraysAtAHub(t *testing.T) {
	r := run(t, hubs(1, 300), plan.Options{Members: 24, Runs: 10})
	if r.LIPSIN.Strays == 0 || r.LIPSIN.Missed > 0 || r.LIPSIN.RouteBytes != 32 || r.InterDomain.RouteBytes != 100 {
		t.Errorf("LIPSIN: %+v, inter-domain: %+v", r.LIPSIN, r.InterDomain)
	}
}

func TestYardsticks(t *testing.T) {
	for gateways, header := range map[int]float64{64: 20, 65: 28, 256: 44, 5000: 524} {
		star := make(graph.Graph, gateways)
		for leaf := 1; leaf < gateways; leaf++ {
			star[0], star[leaf] = append(star[0], graph.Edge{To: leaf, Cost: 1}), []graph.Edge{{To: 0, Cost: 1}}
		}
		r := run(t, star, plan.Options{Members: 30, Runs: 1})
		if r.BIER.ShimBytes != header || r.BIER.Packets != float64(1+gateways/4097) {
			t.Errorf("BIER for %d gateways: %+v, want %v bytes", gateways, r.BIER, header)
		}
		// The sender is a leaf, so each copy crosses two links, but for one to the hub.
		if r.Copies.Packets != 30 || r.Copies.Links < 59 || r.Copies.Links > 60 {
			t.Errorf("copies among %d gateways: %+v", gateways, r.Copies)
		}
	}
}

func TestOnlyTheLargestPartIsUsed(t *testing.T) {
	edge := func(to int) graph.Edge { return graph.Edge{To: to, Cost: 1} }
	g := graph.Graph{{}, {edge(3)}, {edge(4)}, {edge(1)}, {edge(2), edge(5)}, {edge(4)}}
	r := run(t, g, plan.Options{Members: 3, Runs: 5})
	if r.Network != (plan.Network{Gateways: 3, Links: 2, Disconnected: 3}) || r.Members != 2 || r.Links != 2 || r.Missed > 0 {
		t.Errorf("%+v", r)
	}
	for want, g := range map[string]graph.Graph{"only 3 gateways are connected": g, "no link": {{}, {}}} {
		if _, err := plan.Run(t.Context(), &topofile.Topology{Graph: g}, plan.Options{Members: 4, Runs: 1}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAPathPastTheHopLimitIsReported(t *testing.T) {
	r := run(t, sim.Line(600), plan.Options{Members: plan.Everyone, Runs: 1})
	var text strings.Builder
	if err := r.WriteText(&text); err != nil || r.Missed != 599 || !strings.Contains(text.String(), "ibfgw failed on 1 of") {
		t.Errorf("%v\n%s", err, &text)
	}
}

func TestProtectionCostsAndCoversWhatTheShapeAllows(t *testing.T) {
	ring := sim.Line(10)
	ring[0], ring[9] = append(ring[0], graph.Edge{To: 9, Cost: 1}), append(ring[9], graph.Edge{To: 0, Cost: 1})
	for name, test := range map[string]struct {
		graph.Graph
		links, covered float64
		text           string
	}{
		"a ring": {ring, 18, 1, "2.00 times the links, and gives 100.0% of the members"},
		"a line": {sim.Line(10), 9, 0, "1.00 times the links, and gives 0.0% of the members"},
	} {
		r := run(t, test.Graph, plan.Options{Members: plan.Everyone, Runs: 5, Protect: true})
		var text strings.Builder
		if err := r.WriteText(&text); err != nil || !strings.Contains(text.String(), test.text) {
			t.Errorf("%s: %v\n%s", name, err, &text)
		}
		if p := r.Protection; p.Links != test.links || p.Covered != test.covered || p.Missed+p.Duplicates+p.Strays+p.Failed > 0 {
			t.Errorf("%s: %+v", name, p)
		}
	}
}
