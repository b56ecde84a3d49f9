package meter

import (
	"bytes"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestCountsMatchANaiveModel(t *testing.T) {
	source := NewSource(MinSize)
	var stream [][]byte
	for range 40 {
		stream = append(stream, bytes.Clone(source.Next()))
	}
	rapid.Check(t, func(t *rapid.T) {
		var (
			meter Meter
			want  Counts
			seen  []int
		)
		arrivals := rapid.SliceOfN(rapid.IntRange(0, len(stream)-1), 1, 60).Draw(t, "arrivals")
		for _, number := range arrivals {
			meter.Add(stream[number])
			if slices.Contains(seen, number) {
				want.Duplicates++
			} else if len(seen) > 0 && number < slices.Max(seen) {
				want.Reordered++
			}
			seen = append(seen, number)
		}
		for number := arrivals[0]; number < slices.Max(seen); number++ {
			if !slices.Contains(seen, number) {
				want.Lost++
			}
		}
		if want.Received, want.Bytes = int64(len(seen)), int64(len(seen)*MinSize); meter.Counts != want {
			t.Fatalf("got %+v, want %+v", meter.Counts, want)
		}
	})
}
