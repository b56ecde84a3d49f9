package eval

import (
	"math"
	"math/rand/v2"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/ibfproto/bloom"
	"github.com/ibfgw/ibfgw/ibfproto/enroute"
)

func enRoute() Experiment {
	return Experiment{
		Name: "enroute", Title: "false sensor reports dropped on the way (section 2.2)", trials: 20_000,
		notes: `Per cent of false reports dropped within so many hops, with 10 partitions of 100 keys, 50 keys a node and 5 endorsements
in 64 bits. The forger has captured one node, or three, and sets as many bits as pass. formula is for one node and leaves
out lucky bits. at_sink counts the sink's check as well, and true_dropped is of true reports.`,
		rows: func(l *lab) []row {
			config := enroute.DefaultConfig()
			pool, poolErr := enroute.NewPool(config, [16]byte{})
			got := l.try(func(rng *rand.Rand, out trial.Samples) error {
				if poolErr != nil {
					return poolErr
				}
				return sendReports(rng, pool, config, out)
			})
			caught := float64(config.KeysPerNode*(config.Endorsements-1)) / float64(config.Partitions*config.KeysPerPartition)
			return hopRows(func(hops int) row {
				rate := func(name string) field { return got.rate(atHop(name, hops), 1).named(name) }
				return row{
					rate("dropped").printedIf(hops == 5, 70).printedIf(hops == 10, 90),
					percent("formula", 1-math.Pow(1-caught, float64(hops))),
					rate("dropped_3_captured"), got.rate("at_sink", 1), rate("true_dropped"),
				}
			})
		},
		plots: []plot{{
			file: "enroute", title: "False reports dropped on the way", xTitle: "hops", yTitle: "dropped, %",
			x: "hops", y: []string{"dropped", "dropped_3_captured"},
		}},
	}
}

func sendReports(rng *rand.Rand, pool *enroute.Pool, config enroute.Config, out trial.Samples) error {
	var path [pathHops]*enroute.Node
	for i := range path {
		path[i] = pool.Node(rng.Uint64())
	}
	for _, sender := range []struct {
		name  string
		nodes int
	}{{"dropped", 1}, {"dropped_3_captured", 3}, {"true_dropped", config.Endorsements}} {
		report, err := reportWith(rng, pool, config, sender.nodes)
		if err != nil {
			return err
		}
		dropped := false
		for i, node := range path {
			dropped = dropped || node.Check(report) != nil
			out.AddBool(atHop(sender.name, i+1), dropped)
		}
		if sender.nodes == 1 {
			out.AddBool("at_sink", dropped || pool.Verify(report) != nil)
		}
	}
	return nil
}

// reportWith has so many nodes of different partitions endorse an event, and forges the rest.
func reportWith(rng *rand.Rand, pool *enroute.Pool, config enroute.Config, nodes int) (enroute.Report, error) {
	var (
		node         *enroute.Node
		endorsements []enroute.Endorsement
	)
	event, partitions := trial.Fill(rng, make([]byte, 8)), map[int]bool{}
	for len(partitions) < config.Endorsements {
		endorsement := enroute.Endorsement{Key: enroute.KeyID(rng.IntN(config.Partitions * config.KeysPerPartition))}
		if len(partitions) < nodes {
			node = pool.Node(rng.Uint64())
			endorsement = node.Endorse(event)
		}
		endorsements, partitions[int(endorsement.Key)/config.KeysPerPartition] = append(endorsements, endorsement), true
	}
	report, err := node.Report(event, endorsements)
	if nodes < config.Endorsements {
		const bitsPerEndorsement = 5
		scatter(rng, bloom.View(report.Filter[:], 8*len(report.Filter)), bitsPerEndorsement*config.Endorsements)
	}
	return report, err
}
