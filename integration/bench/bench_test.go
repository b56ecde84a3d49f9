//go:build bench

package bench

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

var (
	folder  = flag.String("out", "", "the folder for the results; without it, the benchmark is skipped")
	filter  = flag.String("parts", "", "a regular expression for the parts to run")
	rounds  = flag.Int("rounds", 1, "how often to measure each contender's rates")
	quick   = flag.Bool("quick", false, "run short trials, which show only that everything works")
	version = flag.String("version", "devel", "the version of ibfgw, for the report")
)

func TestMain(m *testing.M) {
	lab.MainAfter(m, func() error {
		_, err := latestRelease.Build() // without it, its parts are skipped with the reason
		return err
	})
}

// part is one measurement, on a network of its own.
type part struct {
	name    string
	measure func(testing.TB)
}

// parts lets the contenders take turns, as a machine's speed drifts. Every other round runs
// backwards, so that a steady drift favours nobody.
func parts(r *results, e effort) (all []part) {
	order := slices.Clone(multicastContenders)
	for round := range r.Rounds {
		for _, size := range sizes {
			for _, c := range order {
				all = append(all, part{fmt.Sprint(c.name, "/", size), func(tb testing.TB) {
					r.Rates = append(r.Rates, measureRate(tb, e, c, size, round))
				}})
			}
		}
		slices.Reverse(order)
	}
	all = append(all,
		part{"ibfgw/overload", func(tb testing.TB) { r.Overload = measureOverload(tb, e) }},
		part{"ibfgw/bursts", func(tb testing.TB) { r.Bursts = measureBursts(tb, e) }},
		part{"ibfgw/flows", func(tb testing.TB) { r.Flows = measureFlows(tb, e) }},
		part{"ibfgw/groups", func(tb testing.TB) { r.Transit = measureGroups(tb, e) }})
	for _, c := range []contender{ibfgw, nebula} {
		all = append(all, part{c.name + "/tcp", func(tb testing.TB) { r.TCP = append(r.TCP, measureTCP(tb, e, c)) }})
	}
	return append(all, switchParts(r, e)...)
}

func chosenParts(t *testing.T, all []part) (chosen []part) {
	wanted, err := regexp.Compile(*filter)
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, p := range all {
		if names = append(names, p.name); wanted.MatchString(p.name) {
			chosen = append(chosen, p)
		}
	}
	if len(chosen) == 0 {
		t.Fatalf("%q matches none of the parts %v", *filter, slices.Compact(slices.Sorted(slices.Values(names))))
	}
	return chosen
}

// TestBenchmark fails if a part cannot be measured. A missed target is only reported.
func TestBenchmark(t *testing.T) {
	if *folder == "" {
		t.Skip("run it with 'make bench'")
	}
	if lab.RaceDetector() {
		t.Fatal("the race detector would be what is measured; leave out -race")
	}
	// The generator's two threads keep their processors while they wait.
	runtime.GOMAXPROCS(max(4, runtime.NumCPU()))

	r, e := &results{Started: time.Now(), Quick: *quick, Rounds: *rounds}, fullEffort
	if *quick {
		e = quickEffort
	}
	chosen := chosenParts(t, parts(r, e))
	r.Machine = describeMachine(t, *version)
	for i, p := range chosen {
		fmt.Fprintf(os.Stderr, "%s (%d of %d, at %.0f s)\n", p.name, i+1, len(chosen), time.Since(r.Started).Seconds())
		if !t.Run(p.name, func(t *testing.T) { p.measure(t) }) {
			r.Broken = append(r.Broken, p.name)
		}
	}
	r.Seconds = time.Since(r.Started).Seconds()
	r.judge()
	if err := r.write(*folder); err != nil {
		t.Fatal(err)
	}
}
