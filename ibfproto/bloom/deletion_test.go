package bloom_test

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

func TestDeletableMatchesAListOfOwners(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := rapid.IntRange(2, 300).Draw(t, "m")
		r := rapid.IntRange(1, m/2).Draw(t, "r")
		filter := bloom.NewDeletable(m, r)
		elements := rapid.SliceOf(footprints(m-r)).Draw(t, "elements")

		region := func(position uint32) int { return int(position) * r / (m - r) }
		owner, marked := map[uint32]int{}, map[int]bool{}
		for i, element := range elements {
			filter.Insert(element)
			for _, position := range element {
				if first, taken := owner[position]; taken && first != i {
					marked[region(position)] = true
				}
				owner[position] = i
			}
		}
		free := func(position uint32) bool { return !marked[region(position)] }

		emptied := filter.Clone()
		for _, element := range elements {
			want := slices.ContainsFunc(element, free)
			if deleted := emptied.Delete(element); deleted != want || filter.CanDelete(element) != want {
				t.Fatalf("%v: Delete = %v, CanDelete = %v, want %v", element, deleted, filter.CanDelete(element), want)
			}
		}
		if cleared := len(owner) - emptied.Filter().Ones(); filter.DeletableOnes() != cleared {
			t.Fatalf("DeletableOnes = %d, but %d were cleared", filter.DeletableOnes(), cleared)
		}
	})
}

func TestCountingMatchesCountersThatStickAtThree(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		filter := bloom.NewCounting(rapid.IntRange(2, 120).Draw(t, "m"))
		counters := make([]int, filter.Len())
		add := func(element bloom.Sparse, step int) {
			for _, cell := range element {
				if counters[cell] < 3 {
					counters[cell] += step
				}
			}
		}
		var held []bloom.Sparse
		t.Repeat(map[string]func(*rapid.T){
			"insert": func(t *rapid.T) {
				element := footprints(filter.Len()).Draw(t, "element")
				filter.Insert(element)
				add(element, 1)
				held = append(held, element)
			},
			"delete": func(t *rapid.T) {
				if len(held) == 0 {
					t.Skip("nothing to delete")
				}
				if filter.Delete(held[0]) == filter.Test(held[0]) {
					t.Fatalf("Delete's answer for %v disagrees with Test", held[0])
				}
				add(held[0], -1)
				held = held[1:]
			},
			"": func(t *rapid.T) {
				used := 0
				for cell, count := range counters {
					used += min(count, 1)
					if filter.Test(bloom.Sparse{uint32(cell)}) != (count > 0) {
						t.Fatalf("cell %d disagrees with a count of %d", cell, count)
					}
				}
				if !filter.Test(slices.Concat(held...)) || filter.Fill() != float64(used)/float64(len(counters)) {
					t.Fatalf("an element was lost, or the fill %v is not that of %d cells", filter.Fill(), used)
				}
			},
		})
	})
}
