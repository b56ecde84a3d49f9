package eval

import (
	"math/rand/v2"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/plan/sim"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

func memberCounts() []int { return []int{8, 16, 24, 32} }

// backboneSize gives the trees that the paper quotes for LIPSIN: about 40 links for 24 members.
const backboneSize = 72

// randomGroup draws a network, and a group on it.
func randomGroup(rng *rand.Rand, members int) (*sim.Network, *sim.Group) {
	network := sim.NewNetwork(sim.Backbone(rng, backboneSize))
	return network, network.RandomGroup(rng, members)
}

// byMembers plots a column against the size of the group, for each kind of encoder.
func byMembers(file, title, yTitle, column string) plot {
	return plot{file: file, title: title, x: "members", y: []string{column}, by: "encoder", xTitle: "members", yTitle: yTitle}
}

// send encodes and carries one datagram, and records its faults.
func send(group *sim.Group, encoder ibfproto.Encoder, out trial.Samples, watch func(sim.Arrival)) ([]ibfproto.Part, error) {
	parts, err := group.Encode(encoder)
	if err != nil {
		return nil, err
	}
	outcome, err := group.Carry(parts, watch)
	out.AddInt("faults", outcome.Missed+outcome.Duplicates+outcome.Strays)
	out.AddInt("strays", outcome.Strays)
	out.AddInt("missed", outcome.Missed)
	out.AddShare("false_links", outcome.FalsePositives, outcome.Tested)
	return parts, err
}

func profiles() Experiment {
	return Experiment{
		Name: "profiles", Title: "fixed-size route filters beside the exact one (sections 2.5 and 2.6)", trials: 1000,
		notes: `Random groups on random backbones of 72 gateways. false_links is the per cent of tests of links off the tree that sent a
copy, and strays counts those and unwanted deliveries for each datagram. links_only is the false positives in per cent of
the emptiest candidate if, as in the paper, the filter held the tree's links and no element for each delivery.`,
		rows: func(l *lab) (rows []row) {
			for _, e := range []struct {
				name    string
				profile ibfproto.Profile
			}{{"exact", ibfproto.Profile{}}, {"LIPSIN", ibfproto.LIPSIN()}, {"inter-domain", ibfproto.InterDomain()}} {
				for _, members := range memberCounts() {
					got := l.try(func(rng *rand.Rand, out trial.Samples) error { return tryProfile(rng, e.profile, members, out) })
					quoted := e.profile == ibfproto.LIPSIN() && members == 24
					rows = append(rows, row{
						label("encoder", e.name), integer("members", members), got.mean("tree_links").printedIf(quoted, 40),
						got.mean("route_bytes"), got.mean("packets"), got.total("missed"), got.mean("strays"),
						got.percent("false_links"), got.percent("links_only").printedIf(quoted, 3),
					})
				}
			}
			return rows
		},
		plots: []plot{
			byMembers("profiles-bytes", "Size of the route filter (72 gateways)", "bytes", "route_bytes"),
			byMembers("profiles-strays", "Strays (72 gateways)", "strays for each datagram", "strays"),
		},
	}
}

func tryProfile(rng *rand.Rand, profile ibfproto.Profile, members int, out trial.Samples) error {
	_, group := randomGroup(rng, members)
	parts, err := send(group, ibfproto.Encoder{Profile: profile, MaxShim: sim.NoCap}, out, nil)
	if err != nil {
		return err
	}
	links, route := len(group.Tree.Nodes), parts[0].Shim.Route()
	out.AddInt("tree_links", links)
	out.AddInt("packets", len(parts))
	out.AddInt("route_bytes", len(route.Bits))
	out.Add("links_only", bloom.BestOf(8*len(route.Bits), links, route.K, max(1, profile.Candidates)))
	return nil
}
