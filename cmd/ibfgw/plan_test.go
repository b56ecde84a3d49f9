package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

func TestPlanKeepsItsJSONShape(t *testing.T) {
	const ring = 200
	gml, path := []byte("graph ["), filepath.Join(t.TempDir(), "ring.gml")
	for id := range ring {
		gml = fmt.Appendf(gml, "node [ id %d ] edge [ source %[1]d target %d ]\n", id, (id+1)%ring)
	}
	if err := os.WriteFile(path, append(gml, ']'), 0o600); err != nil {
		t.Fatal(err)
	}
	stdout, stderr, err := execute(t, "plan", "--topology", path, "--members", "all", "--runs", "2", "--max-shim", "0", "--json")
	var report map[string]json.RawMessage
	if err != nil || stderr != "" || json.Unmarshal([]byte(stdout), &report) != nil {
		t.Fatalf("err = %v, stderr = %q, stdout = %s", err, stderr, stdout)
	}
	for key, want := range map[string]string{"missed": "0", "duplicates": "0", "strays": "0", "links": "199", "packets": "1"} {
		if got := string(report[key]); got != want {
			t.Errorf("%s = %s, want %s", key, got, want)
		}
	}
	var shimBytes float64
	if err := json.Unmarshal(report["shim_bytes"], &shimBytes); err != nil || shimBytes <= 256 {
		t.Errorf("shim_bytes = %v, %v; want more than the lifted cap", shimBytes, err)
	}
}
