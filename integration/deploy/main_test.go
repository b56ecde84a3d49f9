// Package deploy tests what ships around the binary: the image, the manifests, the unit, the
// packages, and the commands of docs/deployment.md as they are written.
package deploy

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestMain(m *testing.M) { lab.MainAfter(m, packageReleases) }

// repository is the root of the checkout.
const repository = "../.."

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// read returns a file of the checkout.
func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(repository, path))
	must(t, err)
	return string(text)
}

// output runs a command that must succeed. Unlike the lab it sets no deadline, since a build may be cold.
func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd, err, stdout, &stderr)
	}
	return string(stdout)
}

// warmCache compiles once what parallel tests would otherwise each compile at the same time.
var warmCache = sync.OnceFunc(func() {
	build := exec.Command("go", "build", "-trimpath", repository+"/cmd/ibfgw", "./probe")
	build.Env = append(build.Environ(), "CGO_ENABLED=0")
	_ = build.Run() // the real build reports a failure
})

// makeTarget returns the command for a target of the Makefile, with variables set as NAME=value.
func makeTarget(t *testing.T, target string, variables ...string) *exec.Cmd {
	t.Helper()
	lab.NeedProgram(t, "make", "make")
	warmCache()
	cmd := exec.Command("make", "-C", repository, target)
	// Variables given to an outer make would otherwise win over these.
	cmd.Env = append(append(cmd.Environ(), "MAKEFLAGS="), variables...)
	return cmd
}

var shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")

// documented returns a shell block from a section of the manual, counting from 0.
func documented(t *testing.T, heading string, index int) string {
	t.Helper()
	_, section, _ := strings.Cut(read(t, "docs/deployment.md"), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	blocks := shellBlock.FindAllStringSubmatch(section, -1)
	if index >= len(blocks) {
		t.Fatalf("the section %q of docs/deployment.md has no shell block %d", heading, index)
	}
	return blocks[index][1]
}
