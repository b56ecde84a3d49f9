package release

import (
	"os"
	"path/filepath"
	"testing"
)

func TestCommandsAndFlagsAreKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, present version) {
		expectKept(t, released.describe(t, "commands"), present.describe(t, "commands"), "ibfgw ca issue is a command",
			"ibfgw send --count has the shorthand n", "ibfgw send --count has the type uint64", `ibfgw send --size has the default "1200"`)
	})
}

// The commands that ask a gateway are in running_test.go.
func TestTheJSONOfEvalAndPlanIsKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, present version) {
		topology := filepath.Join(t.TempDir(), "line.gml")
		must(t, os.WriteFile(topology, []byte("graph [ node [ id 1 ] node [ id 2 ] node [ id 3 ] edge [ source 1 target 2 ] edge [ source 2 target 3 ] ]"), 0o644))
		gather := func(v version) facts {
			ibfgw := v.path(describer) // it never has the race detector, under which eval is slow
			return append(jsonFacts(t, "eval", []byte(run(t, ibfgw, "eval", "--json", "--trials", "2"))),
				jsonFacts(t, "plan", []byte(run(t, ibfgw, "plan", "--json", "--topology", topology, "--members", "all", "--runs", "2")))...)
		}
		expectKept(t, gather(released), gather(present), "eval.avoidance[].tags is a string", "plan.network.links is a number")
	})
}
