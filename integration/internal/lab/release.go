package lab

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// Release is a version that users have, and that the present code must keep working with.
type Release struct{ Name, Commit string }

// Releases lists them all, the oldest first.
var Releases = []Release{
	{"first", "440b9bb3dd264a104d726db565c83201d7829158"},
}

// Where a release's things lie in its folder.
const (
	releaseSource  = "source"
	releaseProgram = "ibfgw"
	releaseAbsence = "absence" // why git cannot give the commit
)

// Path returns the path of a file in the release's own folder, which lasts as long as the tests.
func (r Release) Path(name string) string { return Binary(filepath.Join("release-"+r.Name, name)) }

// Source returns the root of the release's tree, once Build has run.
func (r Release) Source() string { return r.Path(releaseSource) }

// Binary returns the path of the release's ibfgw. It skips the test if git's history lacks the release.
func (r Release) Binary(tb testing.TB) string {
	tb.Helper()
	if why, err := os.ReadFile(r.Path(releaseAbsence)); err == nil {
		Skip(tb, string(why))
	}
	return r.Path(releaseProgram)
}

// Build takes the release from git's history and builds it, unless the history lacks it.
// It may fetch modules, so call it from MainAfter's prepare.
func (r Release) Build() (found bool, err error) {
	root, err := ModuleRoot()
	if err = errors.Join(err, os.MkdirAll(r.Source(), 0o755)); err != nil {
		return false, err
	}
	if _, err := RunIn(root, "git", "cat-file", "-e", r.Commit); err != nil {
		why := fmt.Sprintf("the %s release is built from git's history, which lacks it; install git, and use a clone that is not shallow (%v)", r.Name, err)
		return false, os.WriteFile(r.Path(releaseAbsence), []byte(why), 0o644)
	}
	archive, err := RunIn(root, "git", "archive", "--format=zip", "-0", r.Commit)
	if err != nil {
		return false, err
	}
	tree, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return false, err
	}
	if err := os.CopyFS(r.Source(), tree); err != nil {
		return false, err
	}
	return true, BuildAsReleased(r.Source(), r.Path(releaseProgram))
}

// BuildAsReleased builds a tree's ibfgw as 'make build' does.
func BuildAsReleased(source, output string, flags ...string) error {
	return RunAsReleased(source, slices.Concat([]string{"go", "build", "-ldflags=-s -w", "-o", output}, flags, []string{"./cmd/ibfgw"})...)
}

// RunAsReleased runs a command that compiles a tree, with the settings of 'make build', and so with its cache.
// With -trimpath, that cache also serves a tree that lies in a new folder each time.
func RunAsReleased(source string, command ...string) error {
	_, err := RunIn(source, "env", append([]string{"CGO_ENABLED=0", "GOFLAGS=-trimpath -buildvcs=false"}, command...)...)
	return err
}

// ModuleRoot returns the root of the present code's tree.
func ModuleRoot() (string, error) {
	root, err := RunIn(".", "go", "list", "-m", "-f", "{{.Dir}}", module)
	return strings.TrimSpace(string(root)), err
}

// RunIn runs a program in a folder, and in no host. It returns the output, and any complaint in the error.
func RunIn(dir, name string, args ...string) ([]byte, error) {
	var complaint bytes.Buffer
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Stderr = dir, &complaint
	output, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%v: %w: %s", cmd, err, bytes.TrimSpace(complaint.Bytes()))
	}
	return output, nil
}
