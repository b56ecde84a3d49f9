// Package plan predicts what multicast would cost on a network, by sending packets over a model of it.
package plan

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/plan/sim"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/graph"
	"github.com/ibfgw/ibfgw/internal/topofile"
)

// Everyone is the number of members that makes every gateway one.
const Everyone = -1

// Options says what to send.
type Options struct {
	Members  int // in each group, besides the sender
	Runs     int // groups, each with its own sender, members and keys
	Seed     uint64
	Encoder  ibfproto.Encoder
	Protect  bool // send on two trees as well
	Progress *trial.Progress
}

// Run sends one datagram to each of many random groups, in the network's largest connected part.
func Run(ctx context.Context, topology *topofile.Topology, options Options) (*Report, error) {
	part := largestPart(topology.Graph)
	switch {
	case len(part) < 2:
		return nil, errors.New("the topology has no link between two nodes; add edges")
	case options.Members > len(part):
		return nil, fmt.Errorf("%d members, but only %d gateways are connected; ask for fewer, or for --members all", options.Members, len(part))
	case options.Members == Everyone, options.Members == len(part):
		options.Members = len(part) - 1 // a sender never gets its own packet
	}

	network := sim.NewNetwork(part)
	encoders := map[scheme]ibfproto.Encoder{
		exact:       options.Encoder,
		lipsin:      {Profile: ibfproto.LIPSIN()},
		interDomain: {Profile: ibfproto.InterDomain()},
	}
	series := trial.Series{Seed: options.Seed, Trials: options.Runs, Progress: options.Progress}
	samples, err := series.Run(ctx, func(rng *rand.Rand, out trial.Samples) error {
		group := network.RandomGroup(rng, options.Members)
		out.AddInt(treeLinks, len(group.Tree.Nodes))
		for scheme, encoder := range encoders {
			if err := scheme.send(out, encoder, group); err != nil {
				return err
			}
		}
		countBIER(out, group, len(part))
		countCopies(out, group)
		if options.Protect {
			return sendProtected(out, part, group, options.Encoder)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return newReport(topology, part, options, samples), nil
}

// largestPart returns the connected part with the most vertices, numbered anew in the same order.
func largestPart(g graph.Graph) graph.Graph {
	parts := make([]int, len(g)) // for each vertex, one more than the first of its part
	largest, most := 0, 0
	for first := range g {
		if parts[first] != 0 {
			continue
		}
		parts[first] = first + 1
		reached := []int{first}
		for i := 0; i < len(reached); i++ {
			for _, edge := range g[reached[i]] {
				if parts[edge.To] == 0 {
					parts[edge.To], reached = first+1, append(reached, edge.To)
				}
			}
		}
		if len(reached) > most {
			largest, most = first+1, len(reached)
		}
	}

	var kept []int
	numbers := make([]int, len(g))
	for vertex := range g {
		if parts[vertex] == largest {
			numbers[vertex], kept = len(kept), append(kept, vertex)
		}
	}
	part := make(graph.Graph, len(kept))
	for number, vertex := range kept {
		for _, edge := range g[vertex] {
			part[number] = append(part[number], graph.Edge{To: numbers[edge.To], Cost: edge.Cost})
		}
	}
	return part
}
