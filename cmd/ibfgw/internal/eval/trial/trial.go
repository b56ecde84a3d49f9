// Package trial repeats a random experiment on all cores, with the same result for the same seed.
package trial

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"runtime"

	"golang.org/x/sync/errgroup"
)

// Max is the most trials that a command accepts.
const Max = 1_000_000

// Series is a number of independent trials.
type Series struct {
	Seed     uint64
	Name     string // series that differ in name are independent
	Trials   int
	Progress *Progress // may be nil
}

// chunks is fixed, so that sums are added in the same order on any number of cores.
const chunks = 32

// Run calls one for each trial, with a generator of its own, and gathers what it records.
func (s Series) Run(ctx context.Context, one func(*rand.Rand, Samples) error) (Samples, error) {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	var parts [chunks]Samples
	for chunk := range parts {
		parts[chunk] = Samples{}
		group.Go(func() error {
			seed := sha256.Sum256(fmt.Append(nil, s.Seed, " ", s.Name))
			for number := chunk; number < s.Trials; number += chunks {
				if err := ctx.Err(); err != nil {
					return err
				}
				binary.BigEndian.PutUint64(seed[:], uint64(number))
				if err := one(rand.New(rand.NewChaCha8(seed)), parts[chunk]); err != nil {
					return err
				}
				s.Progress.step()
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	all := Samples{}
	for _, part := range parts {
		for name, sample := range part {
			all[name] = all[name].merge(sample)
		}
	}
	return all, nil
}

// Fill overwrites b with random bytes, and returns it.
func Fill(rng *rand.Rand, b []byte) []byte {
	var word [8]byte
	for rest := b; len(rest) > 0; rest = rest[copy(rest, word[:]):] {
		binary.LittleEndian.PutUint64(word[:], rng.Uint64())
	}
	return b
}

// Secret returns 128 random bits.
func Secret(rng *rand.Rand) (secret [16]byte) {
	Fill(rng, secret[:])
	return secret
}
