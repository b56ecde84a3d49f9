package deploy

import (
	"debug/buildinfo"
	"debug/elf"
	"fmt"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// packageReleases builds each release's package by its own recipe. That may fetch modules.
func packageReleases() error {
	for _, r := range lab.Releases {
		found, err := r.Build()
		if found && err == nil {
			err = lab.RunAsReleased(r.Source(), "VERSION=v1.0.0", "ARCHS="+runtime.GOARCH, "DIST="+r.Path("dist"), "sh", "scripts/dist")
		}
		if err != nil {
			return err
		}
	}
	return nil
}

const archiveName = "ibfgw_1.2.3-rc1_linux_" + runtime.GOARCH

var distOnce sync.Once

// dist returns the folder that 'make dist' has filled, with the archive unpacked in it.
// It builds for this machine alone, since a cold build for another takes minutes.
func dist(t *testing.T) string {
	t.Helper()
	folder, build := lab.Binary("dist"), makeTarget(t, "dist", "VERSION=v1.2.3-rc1", "ARCHS="+runtime.GOARCH, "DIST="+lab.Binary("dist"))
	distOnce.Do(func() {
		output(t, build)
		output(t, exec.Command("sh", "-ec", `cd "$0"; sha256sum --check SHA256SUMS; tar -xzf "$1.tar.gz"`, folder, archiveName))
	})
	return folder
}

func TestTheBinaryIsStatic(t *testing.T) {
	t.Parallel()
	path := filepath.Join(dist(t), archiveName, "ibfgw")
	binary, err := elf.Open(path)
	must(t, err)
	if slices.ContainsFunc(binary.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		t.Error("the binary needs a dynamic linker")
	}
	must(t, binary.Close())
	if version := output(t, exec.Command(path, "version")); !strings.HasPrefix(version, "ibfgw v1.2.3-rc1 ") {
		t.Errorf("the version is %q", version)
	}
}

// expectNotices compares them with the linker's own record of what is in the binary.
func expectNotices(t *testing.T, binary, notices string) {
	t.Helper()
	info, err := buildinfo.ReadFile(binary)
	must(t, err)
	titles := []string{"Go's runtime and standard library, " + info.GoVersion}
	for _, module := range info.Deps {
		titles = append(titles, module.Path+"@"+module.Version)
	}
	for _, title := range titles {
		_, section, _ := strings.Cut(notices, "======== "+title+"\n")
		section, _, _ = strings.Cut(strings.ToLower(section), "\n======== ")
		if !strings.Contains(section, "copyright") && !strings.Contains(section, "apache-2.0") {
			t.Errorf("the notices have no licence for %s", title)
		}
	}
}

func TestTheArchiveHoldsWhatTheManualSays(t *testing.T) {
	t.Parallel()
	folder := filepath.Join(dist(t), archiveName)
	expectNotices(t, filepath.Join(folder, "ibfgw"), output(t, exec.Command("cat", filepath.Join(folder, "NOTICES"))))
	for _, file := range []string{"wireshark/ibfgw.lua", "monitoring/alerts.yaml", "monitoring/dashboard.json"} {
		output(t, exec.Command("cmp", filepath.Join(repository, "deploy", file), filepath.Join(folder, file)))
	}

	lab.NeedProgram(t, "groff", "groff-base")
	pages, err := filepath.Glob(filepath.Join(folder, "man", "*.1"))
	must(t, err)
	text, err := exec.Command("groff", append([]string{"-man", "-Tutf8", "-ww", "-P-cbou", "-rLL=200n"}, pages...)...).CombinedOutput()
	if must(t, err); strings.Contains(string(text), "warning:") || strings.Contains(string(text), "ibfgw-hook") {
		t.Errorf("the man pages are faulty, or show a hidden command:\n%s", text)
	}
	for _, want := range []string{"ibfgw-ca(1)", "ibfgw-ca-issue - Write a gateway's", "--valid-for time", "(default /etc/ibfgw/ibfgw.yaml)", "ibfgw ca revoke --dir pki pki/rome.crt\n"} {
		if !strings.Contains(string(text), want) {
			t.Errorf("the man pages lack %q", want)
		}
	}
}

// Other packages' triggers, such as man-db's, take long. Slim systems would leave out the manual.
const dpkg = "dpkg --no-triggers --path-include='*' "

// installPackage returns the command that installs the one in a folder.
func installPackage(t *testing.T, folder string) string {
	t.Helper()
	lab.NeedProgram(t, "dpkg-deb", "dpkg")
	return fmt.Sprintf("%s -i '%s'/*.deb", dpkg, folder)
}

func TestThePackageHoldsWhatTheManualSays(t *testing.T) {
	t.Parallel()
	lab.NeedProgram(t, "systemd-sysusers", "systemd")
	m, _ := newMachines(t)
	m.run(root, installPackage(t, dist(t)))
	if damage := m.run(root, "dpkg --verify ibfgw"); damage != "" {
		t.Errorf("the installed files differ from the package's list:\n%s", damage)
	}
	m.run(user, `set -x; cd /usr/share
		test "$(dpkg-query -W -f '${Version}' ibfgw)" = 1.2.3~rc1
		grep -q __start_ibfgw bash-completion/completions/ibfgw
		grep -q '^#compdef ibfgw' zsh/vendor-completions/_ibfgw
		grep -q 'complete -c ibfgw' fish/vendor_completions.d/ibfgw.fish
		zgrep -q '^ibfgw (1.2.3~rc1) ' doc/ibfgw/changelog.gz
		ls doc/ibfgw/docs/deployment.md man/man1/ibfgw-run.1.gz ibfgw/wireshark/ibfgw.lua ibfgw/monitoring/alerts.yaml`)
	expectNotices(t, filepath.Join(dist(t), archiveName, "ibfgw"), m.run(user, "cat /usr/share/doc/ibfgw/copyright"))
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
