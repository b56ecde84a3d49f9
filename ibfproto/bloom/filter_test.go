package bloom_test

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

func footprints(m int) *rapid.Generator[bloom.Sparse] {
	positions := rapid.SliceOfN(rapid.Uint32Range(0, uint32(m-1)), 1, 8)
	return rapid.Map(positions, func(p []uint32) bloom.Sparse { return p })
}

func TestFilterMatchesASetOfPositions(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := rapid.IntRange(1, 300).Draw(t, "m")
		filter, model := bloom.New(m), map[uint32]bool{}
		for _, element := range rapid.SliceOf(footprints(m)).Draw(t, "elements") {
			want := true
			for _, position := range element {
				want = want && model[position]
			}
			if got := filter.Test(element); got != want {
				t.Fatalf("Test(%v) = %v, want %v", element, got, want)
			}
			filter.Insert(element)
			for _, position := range element {
				model[position] = true
			}
			if filter.Ones() != len(model) {
				t.Fatalf("Ones() = %d, want %d", filter.Ones(), len(model))
			}
		}
	})
}

func TestViewIgnoresBitsPastItsEnd(t *testing.T) {
	filter := bloom.View([]byte{0x80, 0x7f, 0xff}, 10)
	if !filter.Test(bloom.Sparse{0, 9}) || filter.Ones() != 2 || filter.Posterior(2) != filter.Fill()*0.2 {
		t.Fatalf("ones = %d, fill = %v; want bits 0 and 9 of 10", filter.Ones(), filter.Fill())
	}
}

func TestDeletingNeverHidesAnotherElement(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := rapid.IntRange(2, 300).Draw(t, "m")
		filter := bloom.NewDeletable(m, rapid.IntRange(0, m/2).Draw(t, "r"))
		elements := rapid.SliceOf(footprints(filter.Len())).Draw(t, "elements")
		for _, element := range elements {
			filter.Insert(element)
		}
		for i, element := range elements {
			if filter.Delete(element) == filter.Test(element) {
				t.Fatalf("Delete's answer for %v disagrees with Test", element)
			}
			for _, kept := range elements[i+1:] {
				if !filter.Test(kept) {
					t.Fatalf("deleting %v hid %v", element, kept)
				}
			}
		}
	})
}
