package bloom_test

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

// layout lists which of a name's positions each candidate takes.
func layout(tags bloom.Tags) (picks []bloom.Sparse) {
	name := make(bloom.Sparse, tags.NameLen())
	for i := range name {
		name[i] = uint32(i)
	}
	for candidate := range tags.Len() {
		picks = append(picks, tags.Footprint(nil, name, candidate))
	}
	return picks
}

func TestDistributedTagsShareNoPosition(t *testing.T) {
	tags := bloom.DistributedTags(8, 4, 7)
	var ks []int
	for candidate := range tags.Len() {
		ks = append(ks, tags.K(candidate))
	}
	if want := []int{4, 4, 5, 5, 6, 6, 7, 7}; !slices.Equal(ks, want) {
		t.Errorf("k = %v, want the paper's %v", ks, want)
	}
	if used := slices.Concat(layout(tags)...).Dense(tags.NameLen()).Ones(); used != 44 {
		t.Errorf("the candidates use %d positions, want 44", used)
	}
}

func TestCompactTagsAreAllCombinations(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		k, x := rapid.IntRange(1, 6).Draw(t, "k"), rapid.IntRange(0, 5).Draw(t, "x")
		picks, distinct := layout(bloom.CompactTags(k, x)), map[string]bool{}
		for _, pick := range picks {
			if set := pick.Dense(k + x); set.Ones() == k {
				distinct[set.String()] = true
			}
		}
		if want := int(new(big.Int).Binomial(int64(k+x), int64(k)).Int64()); len(distinct) != want || len(picks) != want {
			t.Fatalf("%d distinct of %d candidates, want %d", len(distinct), len(picks), want)
		}
	})
}

func TestBestPicksWhatABruteForceSearchPicks(t *testing.T) {
	const m, r = 96, 12
	rapid.Check(t, func(t *rapid.T) {
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		tags := rapid.SampledFrom([]bloom.Tags{
			bloom.ConstantTags(4, 3), bloom.DistributedTags(8, 2, 5), bloom.CompactTags(3, 2),
		}).Draw(t, "tags")
		set := randomNames(rng, rapid.IntRange(0, 20).Draw(t, "n"), tags.NameLen(), m-r)
		others := randomNames(rng, 30, tags.NameLen(), m-r)
		candidates := tags.Candidates(m, r, set)

		var fill, matches, bits, elements []float64
		for number, candidate := range candidates {
			if candidate.Count(set) != len(set) {
				t.Fatalf("candidate %d lacks an element", number)
			}
			count := func(names []bloom.Sparse, holds func(bloom.Sparse) bool) float64 {
				fails := func(name bloom.Sparse) bool { return !holds(tags.Footprint(nil, name, number)) }
				return float64(len(slices.DeleteFunc(slices.Clone(names), fails)))
			}
			before, after := candidate.Filter.Filter(), candidate.Filter.Clone()
			fill = append(fill, before.Posterior(tags.K(number)))
			matches = append(matches, count(others, before.Test))
			elements = append(elements, -count(set, after.Delete))
			bits = append(bits, float64(after.Filter().Ones()-before.Ones()))
		}
		check := func(name string, criterion bloom.Criterion, scores []float64) {
			if got, _ := bloom.Best(candidates, criterion); got.Number != slices.Index(scores, slices.Min(scores)) {
				t.Fatalf("by %s: chose %d of %v", name, got.Number, scores)
			}
		}
		check("fill", bloom.ByFill(), fill)
		check("false positives", bloom.ByFalsePositives(others), matches)
		check("bits", bloom.ByDeletableBits(), bits)
		check("elements", bloom.ByDeletableElements(), elements)

		got, ok := bloom.Best(candidates, bloom.Avoiding(others), bloom.ByFill())
		for number := range candidates {
			if matches[number] == 0 && (!ok || fill[number] < fill[got.Number]) || ok && matches[got.Number] > 0 {
				t.Fatalf("avoiding: chose %d, %v, with matches %v and fill %v", got.Number, ok, matches, fill)
			}
		}
	})
}

func TestSenselessSizesPanicByName(t *testing.T) {
	for i, call := range []func(){
		func() { bloom.New(0) },
		func() { bloom.NewCounting(1) },
		func() { bloom.NewDeletable(8, 5) },
		func() { bloom.New(8).Merge(bloom.New(7)) },
		func() { bloom.ConstantTags(0, 5) },
		func() { bloom.CompactTags(20, 20) },
		func() { bloom.Exact(8, -1, 2) },
		func() { bloom.BestOf(8, 1, 2, 0) },
		func() { bloom.OptimalK(8, 0) },
		func() { bloom.NewSecrets([16]byte{}, 0) },
		func() { bloom.Hasher{}.Footprint(nil, nil, 0) },
		func() { bloom.Segmented(9).Footprint(nil, nil, 8) },
		func() { bloom.WeakFootprint(bloom.Sparse{0}, []byte{1}, nil, 0) },
	} {
		func() {
			defer func() {
				if message := fmt.Sprint(recover()); len(message) < 7 || message[:7] != "bloom: " {
					t.Errorf("call %d: panic = %s", i, message)
				}
			}()
			call()
		}()
	}
}
