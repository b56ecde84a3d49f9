// Package release holds the present code to what each release in lab.Releases promised.
//
// The tests of the interface have each version state facts about itself, and expectKept fails
// for one that only the release states. The others run both versions in one overlay. Every test
// goes through eachRelease, so a new release needs only its line in lab.Releases.
package release

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestMain(m *testing.M) { lab.MainAfter(m, prepare) }

// version is a release or the present code.
type version struct {
	name   string
	ibfgw  string
	source string              // only of a release
	path   func(string) string // of what prepare made for it
}

// What prepare makes for each version, and once.
const (
	describer = "describer"
	exports   = "exports"
	apidiff   = "apidiff"
)

// eachRelease runs a test for each release, beside other tests.
func eachRelease(t *testing.T, test func(t *testing.T, released, present version)) {
	t.Parallel()
	for _, r := range lab.Releases {
		t.Run(r.Name, func(t *testing.T) {
			test(t, version{"released", r.Binary(t), r.Source(), r.Path}, version{"present", lab.Binary("ibfgw"), "", lab.Binary})
		})
	}
}

// eachWayRound runs a test twice for each release, with the two versions changing places.
func eachWayRound(t *testing.T, test func(t *testing.T, one, other version)) {
	eachRelease(t, func(t *testing.T, released, present version) {
		for _, pair := range [][2]version{{released, present}, {present, released}} {
			t.Run(pair[0].name, func(t *testing.T) {
				t.Parallel()
				test(t, pair[0], pair[1])
			})
		}
	})
}

// prepare does all that may need to fetch modules.
func prepare() error {
	root, err := lab.ModuleRoot()
	if err != nil {
		return err
	}
	tool, err := lab.RunIn(filepath.Join(root, ".ci", "tools"), "go", "tool", "-n", apidiff)
	if err != nil {
		return err
	}
	if err := os.Symlink(strings.TrimSpace(string(tool)), lab.Binary(apidiff)); err != nil {
		return err
	}
	for _, r := range lab.Releases {
		found, err := r.Build()
		if found && err == nil {
			err = prepareVersion(r.Source(), r.Path)
		}
		if err != nil {
			return err
		}
	}
	return prepareVersion(root, lab.Binary)
}

func prepareVersion(source string, path func(string) string) error {
	err := lab.RunAsReleased(source, lab.Binary(apidiff), "-m", "-w", path(exports), "github.com/ibfgw/ibfgw")
	return errors.Join(err, buildDescriber(source, path(describer)))
}

// buildDescriber builds a tree's ibfgw with one more file, and leaves the tree as it is.
func buildDescriber(source, output string) error {
	added, err := filepath.Abs(filepath.Join("testdata", "describe.go"))
	if err != nil {
		return err
	}
	if source, err = filepath.EvalSymlinks(source); err != nil { // the go command compares the paths as text
		return err
	}
	overlay, err := json.Marshal(map[string]map[string]string{"Replace": {filepath.Join(source, "cmd", "ibfgw", "release_describe.go"): added}})
	if err = errors.Join(err, os.WriteFile(output+".json", overlay, 0o644)); err != nil {
		return err
	}
	return lab.BuildAsReleased(source, output, "-overlay", output+".json")
}

// run runs a program that needs no network, and must succeed.
func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	output, err := lab.RunIn(".", program, args...)
	must(t, err)
	return string(output)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
