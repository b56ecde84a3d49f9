package eval

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/plan/sim"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

const (
	pathHops          = 10
	forgedBits        = 128
	forgeriesPerTrial = 1000
)

// densityLimit is what hops allow a credential filter, and so what a forger sends.
type densityLimit struct {
	name       string
	ones, k    int
	maxForgery float64 // zero is the default
}

func (d densityLimit) odds() float64 { return math.Pow(float64(d.ones)/forgedBits, float64(d.k)) }

func densityLimits() []densityLimit {
	return []densityLimit{
		{"fill_75", forgedBits * 3 / 4, usualK, math.Pow(0.75, usualK)},
		{"fill_50", forgedBits / 2, usualK, math.Pow(0.5, usualK)},
		// No size or k does better against the default than this, which meets it exactly.
		{"default", forgedBits / 4, 4, 0},
	}
}

func forgery() Experiment {
	return Experiment{
		Name: "forgery", Title: "forged credentials that survive each hop (section 2.1)", trials: 1000,
		notes: `Per cent of forged packets that pass the credential checks of so many gateways; a trial sends 1,000. The forger fills
128 bits at random as far as hops allow: to the paper's limits of 75% and 50% at k=5, or to our default odds of 1/256.
The paper says "a fraction of a percent". honest_bits is the size of a true credential filter for that path by default.`,
		rows: func(l *lab) []row {
			network := sim.NewNetwork(sim.Line(pathHops + 1))
			got := l.try(func(rng *rand.Rand, out trial.Samples) error {
				for hops := 1; hops <= pathHops; hops++ {
					group := network.Group(rng, 0, []int{hops})
					parts, err := group.Encode(ibfproto.Encoder{})
					if err != nil {
						return err
					}
					out.AddInt(atHop("honest_bits", hops), parts[0].Shim.Credential().Filter().Len())
					if hops == pathHops {
						return forgeAll(rng, group, parts[0].Shim, out)
					}
				}
				return nil
			})
			return hopRows(func(hops int) (r row) {
				for _, limit := range densityLimits() {
					r = append(r, got.rate(atHop(limit.name, hops), forgeriesPerTrial).named(limit.name),
						percent(limit.name+"_formula", math.Pow(limit.odds(), float64(hops))))
				}
				return append(r, got.mean(atHop("honest_bits", hops)).named("honest_bits"))
			})
		},
		plots: []plot{{
			file: "forgery", title: "Forged packets that survive (128 bits)", xTitle: "hops", yTitle: "survivors, %",
			x: "hops", y: []string{"fill_75", "fill_50", "default"}, log: true,
		}},
	}
}

func atHop(name string, hops int) string { return fmt.Sprint(name, " ", hops) }

func hopRows(each func(hops int) row) (rows []row) {
	for hops := 1; hops <= pathHops; hops++ {
		rows = append(rows, append(row{integer("hops", hops)}, each(hops)...))
	}
	return rows
}

func forgeAll(rng *rand.Rand, group *sim.Group, honest ibfproto.Shim, out trial.Samples) error {
	for _, limit := range densityLimits() {
		shim, err := reshaped(honest, limit.k)
		if err != nil {
			return err
		}
		var survivors [pathHops + 1]int
		for range forgeriesPerTrial {
			credential := shim.Credential().Filter()
			credential.Clear()
			scatter(rng, credential, limit.ones)
			passed, err := hopsPassed(group, shim, limit.maxForgery)
			if err != nil {
				return err
			}
			for hops := range passed + 1 {
				survivors[hops]++
			}
		}
		for hops, count := range survivors {
			out.AddShare(atHop(limit.name, hops), count, forgeriesPerTrial)
		}
	}
	return nil
}

// reshaped gives a true shim an empty credential filter of 128 bits. The route filter stays, so
// only the credential stands in the forger's way. It writes the wire format, as a forger would.
func reshaped(honest ibfproto.Shim, k int) (ibfproto.Shim, error) {
	const wordsOffset, choiceOffset = 14, 15
	forged := slices.Concat(honest[:ibfproto.FixedLen], honest.Route().Bits, make([]byte, forgedBits/8))
	forged[wordsOffset], forged[choiceOffset] = forgedBits/32, byte(k-3)<<6
	shim, drop := ibfproto.ParseShim(forged)
	if drop != ibfproto.Accept || shim.Credential().K != k || shim.Credential().Filter().Len() != forgedBits {
		return nil, errors.New("the forger does not know this version of the shim")
	}
	return shim, nil
}

// scatter sets bits at random until so many are set.
func scatter(rng *rand.Rand, filter bloom.Filter, ones int) {
	for missing := ones - filter.Ones(); missing > 0; {
		if bit := (bloom.Sparse{rng.Uint32N(uint32(filter.Len()))}); !filter.Test(bit) {
			filter.Insert(bit)
			missing--
		}
	}
}

func hopsPassed(group *sim.Group, shim ibfproto.Shim, maxForgery float64) (int, error) {
	packet, err := group.Shimmed(shim)
	if err != nil {
		return 0, err
	}
	var decision ibfproto.Decision
	for passed := range pathHops {
		hop := *group.Hop(passed + 1)
		hop.MaxForgery = maxForgery
		switch drop := hop.Decide(&decision, packet, sim.ID(passed), sim.Now()); drop {
		case ibfproto.Accept:
		case ibfproto.DropBadCredential:
			return passed, nil
		default:
			return 0, fmt.Errorf("a forgery was dropped as %s, and not for its credential", drop)
		}
	}
	return pathHops, nil
}
