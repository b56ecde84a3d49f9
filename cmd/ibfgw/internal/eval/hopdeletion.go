package eval

import (
	"math/rand/v2"
	"slices"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/plan/sim"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

// unknownLinks is how many links, which the origin never heard of, each gateway tests.
const unknownLinks = 32

func hopDeletion() Experiment {
	return Experiment{
		Name: "hop-deletion", Title: "what deleting used elements gains and costs in the gateway (section 4.2)", trials: 400,
		notes: `Random groups on random backbones of 72 gateways. The route filter's bytes; its set bits, with any region map, as sent and
as the members get it; and the per cent of links unknown to the origin on which gateways of the tree would send a copy.
"same size" spends the bytes of the deleting filter on a plain one. faults are misses, duplicates and strays.`,
		rows: func(l *lab) (rows []row) {
			for _, members := range memberCounts() {
				kinds := []string{"default", "deleting", "same size"}
				got := l.try(func(rng *rand.Rand, out trial.Samples) error { return compareDeletion(rng, members, kinds, out) })
				for _, kind := range kinds {
					mean := func(name string) field { return got.mean(kind + name).named(name) }
					rows = append(rows, row{
						integer("members", members), label("encoder", kind), mean("route_bytes"), mean("ones_sent"), mean("ones_delivered"),
						got.percent(kind + "unknown_links").named("unknown_links"), got.total(kind + "faults").named("faults"),
					})
				}
			}
			return rows
		},
		plots: []plot{byMembers("hop-deletion", "Copies on links that the origin did not know", falsePositives, "unknown_links")},
	}
}

// compareDeletion sends one group's datagram in each of the three ways.
func compareDeletion(rng *rand.Rand, members int, kinds []string, out trial.Samples) error {
	_, group := randomGroup(rng, members)
	deleting := ibfproto.Encoder{MaxShim: sim.NoCap, Deletable: true}
	parts, err := group.Encode(deleting)
	if err != nil {
		return err
	}
	route := parts[0].Shim.Route()
	sameSize := ibfproto.Profile{Bits: 8 * len(route.Bits), K: route.K, Candidates: 64}
	for i, encoder := range []ibfproto.Encoder{{MaxShim: sim.NoCap}, deleting, {Profile: sameSize}} {
		seen := trial.Samples{}
		parts, err := send(group, encoder, seen, func(a sim.Arrival) { probe(group, a, seen) })
		if err != nil {
			return err
		}
		seen.AddInt("route_bytes", len(parts[0].Shim.Route().Bits))
		seen.AddInt("ones_sent", onesOf(parts[0].Shim.Route()))
		for name, sample := range seen {
			out.Add(kinds[i]+name, sample.Mean())
		}
	}
	return nil
}

// onesOf counts the region map's bits too, which the section's Filter leaves out.
func onesOf(section ibfproto.Section) int {
	return bloom.View(section.Bits, 8*len(section.Bits)).Ones()
}

// probe shows a packet to a gateway again, as if it had gained links since the origin last heard of it.
func probe(group *sim.Group, a sim.Arrival, seen trial.Samples) {
	packet := slices.Clone(a.Before)
	if shim, _, drop := ibfproto.Parse(packet); drop == ibfproto.Accept && a.Decision.Deliver {
		seen.AddInt("ones_delivered", onesOf(shim.Route()))
	}
	hop := *group.Hop(a.At)
	hop.Neighbours = nil
	for i := range unknownLinks {
		hop.Neighbours = append(hop.Neighbours, sim.ID(backboneSize+i))
	}
	var decision ibfproto.Decision
	hop.Decide(&decision, packet, sim.ID(a.From), sim.Now()) // a drop leaves nothing to forward
	seen.AddShare("unknown_links", len(decision.Forward), unknownLinks)
}
