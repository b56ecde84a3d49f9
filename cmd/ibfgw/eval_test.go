package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// execute runs a command line in this process.
func execute(t *testing.T, args ...string) (stdout, stderr string, err error) {
	t.Helper()
	var out, diagnostics strings.Builder
	root := newRootCommand()
	root.SetOut(&out)
	root.SetErr(&diagnostics)
	root.SetArgs(args)
	err = root.ExecuteContext(t.Context())
	return out.String(), diagnostics.String(), err
}

func TestEvalTagsKeepsItsJSONShape(t *testing.T) {
	stdout, stderr, err := execute(t, "eval", "tags", "--json", "--trials", "2")
	var rows []map[string]float64
	if err != nil || stderr != "" || json.Unmarshal([]byte(stdout), &rows) != nil || len(rows) != 9 {
		t.Fatalf("err = %v, stderr = %q, stdout = %s", err, stderr, stdout)
	}
	last := rows[8]
	if last["m"] != 512 || last["n"] != 72 || last["plain_paper"] != 3.46 {
		t.Errorf("the last row is %v", last)
	}
	for _, key := range []string{"formula", "plain", "best_fill", "best_observed"} {
		if last[key] < 1 || last[key] > 6 {
			t.Errorf("%s = %v, want about 3 per cent", key, last[key])
		}
	}
}

func TestEvalRepeatsForASeedAndWritesPlots(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	table := func(seed string) string {
		stdout, _, err := execute(t, "eval", "estimates", "--trials", "5", "--seed", seed, "--svg", dir)
		if err != nil {
			t.Fatal(err)
		}
		rows, _, _ := strings.Cut(stdout, "Seed")
		return rows
	}
	if first := table("1"); first != table("1") || first == table("2") {
		t.Errorf("the seed does not decide the table:\n%s", first)
	}
	if _, err := os.Stat(filepath.Join(dir, "estimates.svg")); err != nil {
		t.Error(err)
	}
}

func TestEvalAndPlanNameBadInput(t *testing.T) {
	for args, want := range map[string]string{
		"eval tag":                         "choose one of forgery",
		"eval tags --trials 0":             "--trials is 0",
		"eval tags --svg eval.go":          "cannot write plots",
		"plan":                             "with --topology",
		"plan --topology none.gml":         "cannot read none.gml",
		"plan --topology x --members many": `--members is "many"`,
		"plan --topology x --members -1":   `--members is "-1"`,
		"plan --topology x --runs 0":       "--runs is 0",
		"plan --topology x --max-shim -1":  "--max-shim is -1",
	} {
		if stdout, _, err := execute(t, strings.Fields(args)...); err == nil || !strings.Contains(err.Error(), want) || stdout != "" {
			t.Errorf("%s: got %v and %q, want %q", args, err, stdout, want)
		}
	}
}
