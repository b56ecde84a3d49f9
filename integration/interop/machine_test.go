//go:build interop

package interop

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"syscall"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// machine is a host on which commands have their own host name, home and /run. They therefore
// never meet the real machine's D-Bus, daemons or settings.
type machine struct {
	*lab.Host
	home, runtime string
	env           []string
}

func newMachine(host *lab.Host) *machine {
	m := &machine{Host: host, home: host.TB.TempDir(), runtime: host.TB.TempDir()}
	m.env = []string{"HOME=" + m.home, "PATH=" + lab.Binary("") + ":" + os.Getenv("PATH")}
	return m
}

// on returns a new machine on the host of a gateway.
func on(site *lab.Site) *machine {
	m := newMachine(site.Host)
	m.env = append(m.env, "IBFGW_CONFIG="+site.Config())
	return m
}

// shell starts a script. It is the first process of a PID namespace, so nothing outlives it.
func (m *machine) shell(script string) *lab.Process {
	m.TB.Helper()
	const prelude = `mount --no-mtab --bind "$1" /run; hostname "$2"` + "\n"
	cmd := exec.Command("sh", "-ec", prelude+script, "sh", m.runtime, m.Name)
	cmd.Dir, cmd.Env = m.home, m.env
	// With Unshareflags, unlike Cloneflags, Go also keeps mounts from propagating back.
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID, Unshareflags: syscall.CLONE_NEWNS | syscall.CLONE_NEWUTS}
	return m.Start(cmd)
}

// start starts the commands of a recipe.
func (m *machine) start(name string) *lab.Process {
	m.TB.Helper()
	return m.shell(recipe(m.TB, name))
}

// run runs the commands of a recipe, which must succeed, and returns their output.
func (m *machine) run(name string) string {
	m.TB.Helper()
	return m.finish(m.start(name))
}

func (m *machine) finish(p *lab.Process) string {
	m.TB.Helper()
	if code := p.Wait(); code != 0 {
		m.TB.Fatalf("a command in %s exited with %d", m.Name, code)
	}
	return p.Stdout()
}

func (m *machine) path(file string) string { return filepath.Join(m.home, file) }

func (m *machine) write(file, text string) {
	m.TB.Helper()
	m.Must(os.WriteFile(m.path(file), []byte(text), 0o644))
}

// awaitMatch waits until a process prints a match, and returns the groups of the first.
func (m *machine) awaitMatch(p *lab.Process, pattern string) (groups []string) {
	m.TB.Helper()
	expression := regexp.MustCompile(pattern)
	m.Await(m.Name+" prints "+pattern, func() bool {
		groups = expression.FindStringSubmatch(p.Stdout())
		return groups != nil
	})
	return groups[1:]
}
