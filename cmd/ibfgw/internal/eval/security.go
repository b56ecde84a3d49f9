package eval

import (
	"cmp"
	"crypto/subtle"
	"math/rand/v2"
	"slices"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

const (
	securityK       = 4
	packetsPerTrial = 200
	nameBytes       = usualM / 8
)

// construct fixes n secret elements, and returns what builds their filter for a packet.
type construct func(rng *rand.Rand, n int) func(packetID []byte) bloom.Filter

func algorithmOne(rng *rand.Rand, n int) func([]byte) bloom.Filter {
	names := trial.Fill(rng, make([]byte, n*nameBytes))
	return func(packetID []byte) bloom.Filter {
		filter := bloom.New(usualM)
		for name := range slices.Chunk(names, nameBytes) {
			filter.Insert(bloom.WeakFootprint(make(bloom.Sparse, securityK), name, packetID, 0))
		}
		return filter
	}
}

func keyedPRF(rng *rand.Rand, n int) func([]byte) bloom.Filter {
	key := bloom.NewKey(trial.Secret(rng))
	return func(packetID []byte) bloom.Filter {
		var binding bloom.Binding
		binding.Bind(key, packetID)
		filter := bloom.New(usualM)
		for element := range uint64(n) {
			filter.Insert(binding.Footprint(make(bloom.Sparse, securityK), element, usualM))
		}
		return filter
	}
}

func unbound(rng *rand.Rand, n int) func([]byte) bloom.Filter {
	filter := keyedPRF(rng, n)(nil)
	return func([]byte) bloom.Filter { return filter }
}

func randomBits(rng *rand.Rand, _ int) func([]byte) bloom.Filter {
	return func([]byte) bloom.Filter { return bloom.View(trial.Fill(rng, make([]byte, nameBytes)), usualM) }
}

func security() Experiment {
	return Experiment{
		Name: "security", Title: "the randomness of secure filters (table 2)", trials: 100,
		notes: `m=256 and k=4; a trial fixes the elements and draws 200 packet IDs. hamming is the distance between two packets'
filters. correlation is the share of the 20 most frequent bits that are set in the filter of an all-zero ID. replayed is the
per cent of filters that also hold for another ID, chosen with no key. The paper says n=20, but its bits set fit n=30.`,
		rows: func(l *lab) (rows []row) {
			for _, c := range []struct {
				name             string
				build            construct
				printed          bool
				hamming, bitsSet float64
			}{
				{"Algorithm 1", algorithmOne, true, 127.94, 96.27},
				{"keyed PRF", keyedPRF, false, 0, 0},
				{"plain", unbound, true, 0, 96.29},
				{"random bits", randomBits, true, 127.95, 127.97},
			} {
				for _, n := range []int{20, 30} {
					got := l.measure(func(rng *rand.Rand, out trial.Samples) { observe(rng, c.build(rng, n), out) })
					rows = append(rows, row{
						label("filter", c.name), integer("n", n),
						got.mean("hamming").printedIf(c.printed, c.hamming), got.mean("hamming_sd"),
						got.mean("bits_set").printedIf(c.printed, c.bitsSet), got.mean("bits_set_sd"),
						got.mean("correlation").printedIf(c.name == "Algorithm 1", 0.371), got.rate("replayed", packetsPerTrial),
					})
				}
			}
			return rows
		},
	}
}

// observe looks at many packets' filters as an eavesdropper would.
func observe(rng *rand.Rand, filterFor func([]byte) bloom.Filter, out trial.Samples) {
	id, difference := make([]byte, nameBytes), bloom.New(usualM)
	plain, previous := filterFor(id), filterFor(trial.Fill(rng, id))
	seen := trial.Samples{}
	var frequency [usualM]int
	for range packetsPerTrial {
		filter := filterFor(trial.Fill(rng, id))
		subtle.XORBytes(difference.Bytes(), filter.Bytes(), previous.Bytes())
		seen.AddInt("hamming", difference.Ones())
		seen.AddInt("bits_set", filter.Ones())
		for _, position := range filter.Sparse() {
			frequency[position]++
		}
		// Algorithm 1 folds these two bytes onto each other.
		id[0], id[1] = ^id[0], ^id[1]
		seen.AddBool("replayed", filter.Contains(filterFor(id)))
		previous = filter
	}
	for name, sample := range seen {
		out.Add(name, sample.Mean())
		out.Add(name+"_sd", sample.Deviation())
	}

	const top = 20
	positions := rng.Perm(usualM)
	slices.SortStableFunc(positions, func(a, b int) int { return cmp.Compare(frequency[b], frequency[a]) })
	var frequent []bloom.Sparse
	for _, position := range positions[:top] {
		frequent = append(frequent, bloom.Sparse{uint32(position)})
	}
	out.AddShare("correlation", countPresent(plain, frequent), top)
}
