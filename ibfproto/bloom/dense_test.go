package bloom_test

import (
	"bytes"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

func TestDenseFootprintsActLikeSparseOnes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := rapid.IntRange(1, 300).Draw(t, "m")
		sparse, dense := bloom.New(m), bloom.New(m)
		for _, element := range rapid.SliceOf(footprints(m)).Draw(t, "elements") {
			footprint := element.Dense(m)
			if want := slices.Compact(slices.Sorted(slices.Values(element))); !slices.Equal(footprint.Sparse(), want) {
				t.Fatalf("%v came back as %v", element, footprint.Sparse())
			}
			// Bits past the end belong to whatever follows the filter in a packet.
			footprint.Bytes()[(m-1)/8] |= 0xff >> ((m-1)%8 + 1)
			if dense.Contains(footprint) != sparse.Test(element) {
				t.Fatalf("Contains and Test disagree on %v", element)
			}
			dense.Merge(footprint)
			sparse.Insert(element)
			if !bytes.Equal(dense.Bytes(), sparse.Bytes()) {
				t.Fatalf("merged %v, inserted %v", dense, sparse)
			}
		}
	})
}

func TestClearSparesNeighboursAndClones(t *testing.T) {
	header := []byte{0xff, 0xff, 0xff}
	filter := bloom.View(header, 11)
	clone := filter.Clone()
	filter.Clear()
	if !bytes.Equal(header, []byte{0, 0x1f, 0xff}) || clone.Ones() != 11 {
		t.Fatalf("header = %x, clone = %v", header, clone)
	}
}
