package ring

import (
	"testing"

	"pgregory.net/rapid"
)

func TestARingIsASlice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var (
			r     Ring[int]
			model []int
		)
		for i, push := range rapid.SliceOfN(rapid.Bool(), 0, 200).Draw(t, "pushes") {
			if r.Trim(); push || len(model) == 0 {
				r.Push(i)
				model = append(model, i)
			} else if got := r.Pop(); got != model[0] {
				t.Fatalf("popped %d from %v", got, model)
			} else {
				model = model[1:]
			}
			if last := len(model) - 1; r.Len() != len(model) || last >= 0 && *r.At(last) != model[last] {
				t.Fatalf("the ring is %+v, and should be %v", r, model)
			}
		}
	})
}
