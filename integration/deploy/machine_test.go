package deploy

import (
	"fmt"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// machine is a site with a mount namespace of its own, in which /etc, /usr and /var can be
// changed at will. The real ones stay as they are, and the real systemd is out of sight.
type machine struct {
	*lab.Site
	enter []string // nsenter's options
}

const (
	root = "root"
	user = "nobody"
	home = "/run/home"
)

// mounts takes a scratch folder, and the folder to be home.
const mounts = `
mount -t tmpfs tmpfs "$1"
for folder in etc usr var; do
	mkdir -m 755 "$1/$folder" "$1/$folder.work"
	mount -t overlay overlay -o "lowerdir=/$folder,upperdir=$1/$folder,workdir=$1/$folder.work" "/$folder"
done
mount -t tmpfs -o mode=755 tmpfs /run
mkdir -m 1777 /run/tmp /run/home
mount --bind "$2" /run/home
chown nobody /run/home
mount -t tmpfs -o mode=755 tmpfs /dev/net
mknod -m 666 /dev/net/tun c 10 200
echo mounted
exec sleep infinity`

// newMachines returns the manual's two sites, with no ibfgw installed. They share a home,
// which stands for copying folders between them.
func newMachines(t *testing.T) (berlin, paris machine) {
	t.Helper()
	return newMachinesWith(t, newMachine)
}

func newMachinesWith(t *testing.T, newBerlin func(site *lab.Site, shared string) machine) (berlin, paris machine) {
	t.Helper()
	l, shared := lab.New(t), t.TempDir()
	for _, program := range []string{"unshare", "nsenter", "setpriv"} {
		lab.NeedProgram(t, program, "util-linux")
	}
	berlin, paris = newBerlin(l.Site("berlin"), shared), newMachine(l.Site("paris"), shared)
	for _, m := range []machine{berlin, paris} {
		m.run(root, fmt.Sprintf("printf '%v berlin.example.net\n%v paris.example.net\n' >/etc/hosts", berlin.Underlay4, paris.Underlay4))
	}
	return berlin, paris
}

func newMachine(site *lab.Site, shared string) machine {
	site.TB.Helper()
	holder := site.Host.Start(exec.Command("unshare", "--mount", "--propagation", "private", "sh", "-ec", mounts, "sh", site.TB.TempDir(), shared))
	site.Await("the mounts are made", func() bool { return holder.Stdout() != "" || !holder.Running() })
	if !holder.Running() {
		lab.Skip(site.TB, "cannot make a private file system, which takes root and overlayfs: "+holder.Stderr())
	}
	return machine{site, []string{"--mount", fmt.Sprint("--target=", holder.Process.Pid)}}
}

// start runs a script at home.
func (m machine) start(as, script string) *lab.Process {
	m.TB.Helper()
	cmd := exec.Command("nsenter", slices.Concat(m.enter, []string{"setpriv", "--reuid=" + as, "--pdeathsig=keep"})...)
	group := "0"
	if as != root {
		group = strings.TrimSpace(m.run(root, "id -g "+as))
	}
	cmd.Args = append(cmd.Args, "--regid="+group, "--clear-groups", "sh", "-ec", "cd "+home+"\n"+script)
	cmd.Env = []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin", "TMPDIR=/run/tmp", "SUDO_USER=" + user}
	return m.Host.Start(cmd)
}

// run returns the output of a script, which must succeed.
func (m machine) run(as, script string) string {
	m.TB.Helper()
	p := m.start(as, script)
	if code := p.Wait(); code != 0 {
		m.TB.Fatalf("as %s on %s, this exited with %d:\n%s\n%s", as, m.Name, code, script, p.Stderr())
	}
	return p.Stdout()
}

func (m machine) installBinary() {
	m.TB.Helper()
	m.run(root, fmt.Sprintf("install '%s' /usr/bin/ibfgw", lab.Binary("ibfgw")))
}

// runAsRoot starts the gateway as the manual's first overlay does.
func (m machine) runAsRoot(t *testing.T) {
	t.Helper()
	command := strings.NewReplacer("sudo ", "exec ", "berlin", m.Name).Replace(documented(t, "A first overlay", 1))
	m.start(root, command).AwaitOutput("gateway started")
}

var groups = []netip.AddrPort{netip.MustParseAddrPort("239.1.2.3:5000"), netip.MustParseAddrPort("[ff05::1:3]:5000")}

// expectMulticast checks both families in both directions, with sockets that name no interface.
func expectMulticast(a, b machine) {
	a.TB.Helper()
	for _, group := range groups {
		for _, ends := range [][2]machine{{a, b}, {b, a}} {
			receiver := ends[1].Join("", group)
			expectStream(ends[0].Sender(group), receiver)
			receiver.Leave()
		}
	}
}

// expectStream waits for the way to open, after which nothing may be lost.
func expectStream(sender *lab.Sender, receiver *lab.Receiver) {
	first := sender.Sent()
	stop := sender.Stream()
	receiver.AwaitNumber(sender, first)
	stop()
	sender.Deliver(100, receiver)
}
