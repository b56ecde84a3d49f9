package eval

import (
	"math/rand/v2"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

// The paper's usual filter.
const (
	usualM = 256
	usualK = 5
	usualD = 16
)

type trialFunc = func(*rand.Rand, trial.Samples) error

// lab runs an experiment's series of trials. After an error it runs no more, so that an
// experiment need not check each. Without a run function it only counts them.
type lab struct {
	run    func(number int, one trialFunc) (trial.Samples, error)
	series int
	err    error
}

// try repeats a trial that can fail.
func (l *lab) try(one trialFunc) measured {
	var samples trial.Samples
	if l.series++; l.run != nil && l.err == nil {
		samples, l.err = l.run(l.series, one)
	}
	return measured(samples)
}

// measure repeats a trial.
func (l *lab) measure(one func(*rand.Rand, trial.Samples)) measured {
	return l.try(func(rng *rand.Rand, out trial.Samples) error {
		one(rng, out)
		return nil
	})
}

// sweep makes a row for each pair of parameters.
func sweep(outer, inner []int, each func(a, b int) row) (rows []row) {
	for _, a := range outer {
		for _, b := range inner {
			rows = append(rows, each(a, b))
		}
	}
	return rows
}

// namer draws the name of a new element each time that it is called.
type namer func(dst bloom.Sparse, m int)

// keyedNamer draws independent positions, as the gateway does.
func keyedNamer(rng *rand.Rand) namer {
	var binding bloom.Binding
	binding.Bind(bloom.NewKey(trial.Secret(rng)), nil)
	return func(dst bloom.Sparse, m int) { binding.Footprint(dst, rng.Uint64(), m) }
}

// doubleNamer hashes random bit strings as the paper does.
func doubleNamer(rng *rand.Rand) namer {
	hasher, element := bloom.DoubleHashing(bloom.SHA1, bloom.MD5), make([]byte, 32)
	return func(dst bloom.Sparse, m int) { hasher.Footprint(dst, trial.Fill(rng, element), m) }
}

// names draws count new elements, of so many positions in m bits.
func (draw namer) names(count, positions, m int) []bloom.Sparse {
	names, storage := make([]bloom.Sparse, count), make(bloom.Sparse, count*positions)
	for i := range names {
		names[i] = storage[i*positions : (i+1)*positions]
		draw(names[i], m)
	}
	return names
}

func filterOf(m int, footprints []bloom.Sparse) bloom.Filter {
	filter := bloom.New(m)
	for _, footprint := range footprints {
		filter.Insert(footprint)
	}
	return filter
}

func countPresent(filter bloom.Filter, footprints []bloom.Sparse) (present int) {
	for _, footprint := range footprints {
		if filter.Test(footprint) {
			present++
		}
	}
	return present
}

// best is bloom.Best for criteria that rule nothing out.
func best(candidates []bloom.Candidate, criteria ...bloom.Criterion) bloom.Candidate {
	candidate, _ := bloom.Best(candidates, criteria...)
	return candidate
}

// posterior is exactly a candidate's false positive rate on new elements with independent positions.
func posterior(c bloom.Candidate) float64 { return bloom.ByFill()(c) }
