package eval

import (
	"math/rand/v2"
	"slices"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/plan/sim"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/graph"
)

func trail() Experiment {
	return Experiment{
		Name: "trail", Title: "the cost of loop prevention and traceback (sections 2.3 and 2.4)", trials: 1000,
		notes: `Random groups on random backbones of 72 gateways. Shim bytes without and with a trail; misses, duplicates and strays with
it; the per cent of members that traced their true path; and of packets dropped as loops when they crossed a link again.`,
		rows: func(l *lab) (rows []row) {
			for _, members := range append([]int{1}, memberCounts()...) {
				got := l.try(func(rng *rand.Rand, out trial.Samples) error { return tryTrail(rng, members, out) })
				rows = append(rows, row{
					integer("members", members), got.mean("without"), got.mean("with"), got.mean("cost"),
					got.total("faults"), got.percent("traced"), got.percent("loops_stopped"),
				})
			}
			return rows
		},
		plots: []plot{{
			file: "trail", title: "The shim with and without a trail (72 gateways)", xTitle: "members", yTitle: "bytes",
			x: "members", y: []string{"without", "with"},
		}},
	}
}

func tryTrail(rng *rand.Rand, members int, out trial.Samples) error {
	network, group := randomGroup(rng, members)
	without, err := group.Encode(ibfproto.Encoder{MaxShim: sim.NoCap})
	if err != nil {
		return err
	}
	var (
		traced, stopped int
		again           ibfproto.Decision
	)
	with, err := send(group, ibfproto.Encoder{MaxShim: sim.NoCap, Trail: true}, out, func(a sim.Arrival) {
		if group.Hop(a.At).Decide(&again, slices.Clone(a.After), sim.ID(a.From), sim.Now()) == ibfproto.DropLoop {
			stopped++
		}
		if a.Decision.Deliver {
			path, err := ibfproto.Traceback(a.Decision.Shim, a.Decision.Flow, sim.ID(a.At), network.Neighbours)
			if err == nil && slices.Equal(path, pathTo(group.Paths, a.At)) {
				traced++
			}
		}
	})
	if err != nil {
		return err
	}
	out.AddInt("without", len(without[0].Shim))
	out.AddInt("with", len(with[0].Shim))
	out.AddInt("cost", len(with[0].Shim)-len(without[0].Shim))
	out.AddShare("traced", traced, members)
	out.AddShare("loops_stopped", stopped, len(group.Tree.Nodes))
	return nil
}

func pathTo(paths graph.Tree, vertex int) []ibfproto.GatewayID {
	if vertex == graph.None {
		return nil
	}
	return append(pathTo(paths, paths.Parent[vertex]), sim.ID(vertex))
}
