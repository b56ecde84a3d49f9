package eval

import (
	"encoding/json"
	"encoding/xml"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
)

func run(t *testing.T, name string, options Options) *Result {
	t.Helper()
	experiment, err := Find(name)
	if err != nil {
		t.Fatal(err)
	}
	result, err := experiment.Run(t.Context(), options)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestEveryExperimentGivesATableJSONAndPlots(t *testing.T) {
	for _, experiment := range All() {
		t.Run(experiment.Name, func(t *testing.T) {
			result := run(t, experiment.Name, Options{Trials: 2})
			var text strings.Builder
			if err := result.WriteText(&text); err != nil || strings.Contains(text.String(), "NaN") {
				t.Errorf("%v\n%s", err, &text)
			}
			var rows []map[string]json.RawMessage
			if encoded, err := json.Marshal(result); err != nil || json.Unmarshal(encoded, &rows) != nil || len(rows) != len(result.rows) {
				t.Errorf("%v: %s", err, encoded)
			}
			for _, p := range experiment.plots {
				for _, column := range append([]string{p.x, p.by}, p.y...) {
					if column != "" && math.IsNaN(result.rows[0].get(column).value) {
						t.Errorf("%s draws %q, which is no column", p.file, column)
					}
				}
			}
			checkPlots(t, result)
		})
	}
}

func checkPlots(t *testing.T, result *Result) {
	t.Helper()
	paths, err := result.WritePlots(t.TempDir())
	if err != nil || len(paths) != len(result.experiment.plots) {
		t.Fatalf("wrote %v: %v", paths, err)
	}
	for i, path := range paths {
		var svg struct {
			Texts []string `xml:"text"`
		}
		data, err := os.ReadFile(path)
		if err == nil {
			err = xml.Unmarshal(data, &svg)
		}
		if err != nil || !slices.Contains(svg.Texts, result.experiment.plots[i].title) {
			t.Errorf("%s: %v, or no title among %q", path, err, svg.Texts)
		}
	}
}

func TestMeasurementsAgreeWithTheory(t *testing.T) {
	for _, c := range []struct {
		experiment string
		trials     int
		pairs      map[string]string // a measured column, and the one that predicts it
	}{
		{"estimates", 300, map[string]string{"measured": "exact", "variance_measured": "variance"}},
		{"best-of", 20, map[string]string{"measured": "exact"}},
		{"enroute", 500, map[string]string{"dropped": "formula"}},
		{"forgery", 10, map[string]string{"fill_75": "fill_75_formula", "fill_50": "fill_50_formula", "default": "default_formula"}},
	} {
		for _, r := range run(t, c.experiment, Options{Trials: c.trials}).rows {
			for measured, predicted := range c.pairs {
				// Twice the margin is four standard errors, since there are many rows.
				if got, want := r.get(measured), r.get(predicted); !(math.Abs(got.value-want.value) <= 2**got.margin) {
					t.Errorf("%s %v: %s = %v, but %s = %v", c.experiment, r[:2], measured, got, predicted, want)
				}
			}
		}
	}
}

// The claims that docs/paper.md draws from each table.
func TestFindings(t *testing.T) {
	type values = func(column string) float64
	for name, holds := range map[string]func(row, values) bool{
		"trail": func(_ row, v values) bool {
			return v("faults") == 0 && v("traced") == 100 && v("loops_stopped") == 100 && v("cost") >= 6
		},
		"hop-deletion": func(r row, v values) bool {
			deleting := r.get("encoder").text == "deleting"
			return (v("ones_delivered") < v("ones_sent")-1) == deleting && (!deleting || v("faults") == 0)
		},
		"profiles": func(r row, v values) bool {
			return v("missed") == 0 && (r.get("encoder").text != "exact" || v("strays") == 0)
		},
		"enroute": func(_ row, v values) bool { return v("true_dropped") == 0 && v("at_sink") == 100 },
		"security": func(r row, v values) bool {
			return (v("replayed") == 100) == slices.Contains([]string{"Algorithm 1", "plain"}, r.get("filter").text)
		},
		"tags":    func(_ row, v values) bool { return v("best_observed") <= v("best_fill") },
		"regions": func(_ row, v values) bool { return v("after") <= v("before") && v("before") < v("counting") },
		"best-of": func(_ row, v values) bool { return math.Abs(v("appendix")/v("exact")-1) < 0.03 },
	} {
		for _, r := range run(t, name, Options{Trials: 4}).rows {
			if !holds(r, func(column string) float64 { return r.get(column).value }) {
				t.Errorf("%s: %v", name, r)
			}
		}
	}
}

func TestDoubleHashingCostsASmallSparseFilterDearly(t *testing.T) {
	independent, double := run(t, "tags", Options{Trials: 8}).rows[0], run(t, "tags-double", Options{Trials: 8}).rows[0]
	if double.get("best_fill").value < 3*independent.get("best_fill").value {
		t.Errorf("independent: %v\ndouble: %v", independent, double)
	}
}

func TestFieldsShowWhatTheMarginLeaves(t *testing.T) {
	for want, f := range map[string]field{
		"1024":             integer("m", 1024),
		"0.745 [0.75]":     percent("formula", 0.0074512).printed(0.75),
		"6.0e-06":          number("tiny", 5.96e-6),
		"3.41 ±0.08":       {value: 3.4123, margin: new(0.0812)},
		"0.0403 ±0.0051":   {value: 0.04031, margin: new(0.00512)},
		"0.00000 ±0.00038": {margin: new(0.000384)},
	} {
		if got := f.String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
