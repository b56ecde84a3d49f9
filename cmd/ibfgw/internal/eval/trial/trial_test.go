package trial

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
)

func uniform(t *testing.T, series Series) Sample {
	t.Helper()
	samples, err := series.Run(t.Context(), func(rng *rand.Rand, out Samples) error {
		out.Add("x", rng.Float64())
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return samples["x"]
}

func TestOnlySeedAndNameDecideTheResult(t *testing.T) {
	first := uniform(t, Series{Seed: 1, Trials: 100})
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(7))
	if again := uniform(t, Series{Seed: 1, Trials: 100}); again != first || first.Count != 100 {
		t.Errorf("%+v, then %+v", first, again)
	}
	if uniform(t, Series{Seed: 2, Trials: 100}) == first || uniform(t, Series{Seed: 1, Name: "b", Trials: 100}) == first {
		t.Error("another seed or name gave the same result")
	}
}

func TestIntervalsCoverTheTruthNineteenTimesInTwenty(t *testing.T) {
	covered := 0
	for seed := range uint64(600) {
		if s := uniform(t, Series{Seed: seed, Trials: 100}); math.Abs(s.Mean()-0.5) <= s.Margin() {
			covered++
		}
	}
	if covered < 552 || covered > 585 {
		t.Errorf("%d of 600 intervals hold the mean, want about 570", covered)
	}
	if got, want := ShareMargin(0, 1000), z95*z95/(1000+z95*z95); math.Abs(got-want) > 1e-12 {
		t.Errorf("the margin of 0 in 1000 is %v, want %v", got, want)
	}
}

func TestRunStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	_, err := Series{Trials: math.MaxInt32}.Run(ctx, func(*rand.Rand, Samples) error {
		cancel()
		return nil
	})
	if !errors.Is(err, context.Canceled) {
		t.Fatalf("err = %v", err)
	}
}

func TestProgressIsForTerminalsOnly(t *testing.T) {
	var shown strings.Builder
	if NewProgress(&shown, "x", 2) != nil {
		t.Error("a buffer passed for a terminal")
	}
	uniform(t, Series{Trials: 2, Progress: &Progress{terminal: &shown, label: "x", total: 2}})
	if got := shown.String(); got != "\rx  50%\rx 100%" {
		t.Errorf("shown: %q", got)
	}
}
