package plan

import (
	"fmt"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/plan/sim"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/graph"
)

// Protection is what two trees cost together, and what they give. A second copy is no duplicate.
type Protection struct {
	Cost
	// Covered is the share of members whose two paths have no gateway or link in common.
	Covered float64 `json:"covered"`
	// These are means over the members, in hops.
	ShortestPath float64 `json:"shortest_path_hops"`
	ShorterPath  float64 `json:"shorter_path_hops"`
	LongerPath   float64 `json:"longer_path_hops"`
}

// The names of samples.
const (
	covered      = "covered"
	shortestPath = "shortest path"
	shorterPath  = "shorter path"
	longerPath   = "longer path"
)

func sendProtected(out trial.Samples, g graph.Graph, group *sim.Group, encoder ibfproto.Encoder) error {
	pair := g.Redundant(group.Paths.Root, func(int) bool { return true }).Shortest()
	sums := map[string]int{}
	for _, member := range group.Members {
		if gateways, links := pair.Shared(member); len(gateways)+len(links) == 0 {
			sums[covered]++
		}
		sums[shortestPath] += group.Paths.Hops[member]
		sums[shorterPath] += min(pair[0].Hops[member], pair[1].Hops[member])
		sums[longerPath] += max(pair[0].Hops[member], pair[1].Hops[member])
	}
	for _, measure := range []string{covered, shortestPath, shorterPath, longerPath} {
		out.AddShare(measure, sums[measure], len(group.Members))
	}
	encoder.Numbered = true
	return protected.send(out, encoder, group.Along(pair[0], group.Members), group.Along(pair[1], pair.Twice(group.Members)))
}

func newProtection(options Options, samples trial.Samples) *Protection {
	if !options.Protect {
		return nil
	}
	mean := func(measure string) float64 { return round(samples[measure].Mean()) }
	return &Protection{protected.cost(samples), mean(covered), mean(shortestPath), mean(shorterPath), mean(longerPath)}
}

func (r *Report) describeProtection() string {
	p := r.Protection
	if p == nil {
		return ""
	}
	return fmt.Sprintf("Protection takes %.2f times the links, and gives %.1f%% of the members two paths that share nothing.\n"+
		"The others share only what every path crosses. A member's paths have %.1f and %.1f hops, where the shortest has %.1f.\n",
		p.Links/max(r.Links, 1), 100*p.Covered, p.ShorterPath, p.LongerPath, p.ShortestPath)
}
