package deploy

import (
	"debug/elf"
	"fmt"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// TestDist builds for this machine alone, since a cold build for another takes minutes.
func TestDist(t *testing.T) {
	t.Parallel()
	dist, name := t.TempDir(), "ibfgw_1.2.3-rc1_linux_"+runtime.GOARCH
	output(t, makeTarget(t, "dist", "VERSION=v1.2.3-rc1", "ARCHS="+runtime.GOARCH, "DIST="+dist))
	output(t, exec.Command("sh", "-ec", `cd "$0"; sha256sum --check SHA256SUMS; tar -xzf "$1.tar.gz"`, dist, name))

	t.Run("static", func(t *testing.T) {
		path := filepath.Join(dist, name, "ibfgw")
		binary, err := elf.Open(path)
		must(t, err)
		if slices.ContainsFunc(binary.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
			t.Error("the binary needs a dynamic linker")
		}
		must(t, binary.Close())
		if version := output(t, exec.Command(path, "version")); !strings.HasPrefix(version, "ibfgw v1.2.3-rc1 ") {
			t.Errorf("the version is %q", version)
		}
	})

	t.Run("archive", func(t *testing.T) {
		lab.NeedProgram(t, "systemd-analyze", "systemd")
		berlin, paris := newMachines(t)
		berlin.run(root, fmt.Sprintf("cd '%s/%s'\n%s", dist, name, documented(t, "Install", 1)))
		expectServiceWorks(t, berlin, paris, "/etc/systemd/system/ibfgw.service")
	})

	t.Run("deb", func(t *testing.T) {
		lab.NeedProgram(t, "dpkg-deb", "dpkg")
		lab.NeedProgram(t, "systemd-analyze", "systemd")
		berlin, paris := newMachines(t)
		// Other packages' triggers, such as man-db's, take long.
		const dpkg = "dpkg --no-triggers "
		install := fmt.Sprintf("%s -i '%s/ibfgw_1.2.3~rc1_%s.deb'", dpkg, dist, runtime.GOARCH)
		berlin.run(root, install)
		if damage := berlin.run(root, "dpkg --verify ibfgw"); damage != "" {
			t.Errorf("the installed files differ from the package's list:\n%s", damage)
		}
		berlin.run(user, `cd /usr/share
			grep -q __start_ibfgw bash-completion/completions/ibfgw
			grep -q '^#compdef ibfgw' zsh/vendor-completions/_ibfgw
			grep -q 'complete -c ibfgw' fish/vendor_completions.d/ibfgw.fish
			test -r doc/ibfgw/docs/deployment.md`)
		expectServiceWorks(t, berlin, paris, "/lib/systemd/system/ibfgw.service")

		berlin.run(root, install) // as an upgrade
		berlin.run(root, dpkg+"--purge ibfgw; test ! -e /usr/bin/ibfgw; test -s /etc/ibfgw/berlin.key")
	})
}

// TestEveryImportExistsOnEachArchitecture catches a package that needs cgo or is for one processor.
func TestEveryImportExistsOnEachArchitecture(t *testing.T) {
	t.Parallel()
	for _, arch := range []string{"amd64", "arm64"} {
		list := exec.Command("go", "list", "-deps", repository+"/cmd/ibfgw")
		list.Env = append(list.Environ(), "CGO_ENABLED=0", "GOARCH="+arch)
		output(t, list)
	}
}
