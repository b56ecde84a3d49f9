package deploy

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// service is berlin under a real systemd, and its peer.
type service struct {
	machine
	paris machine
}

// newService follows the manual, from a command that installs ibfgw, up to the start.
func newService(t *testing.T, install string) service {
	t.Helper()
	berlin, paris := newMachinesWith(t, newBootedMachine)
	berlin.run(root, install)
	berlin.run(user, documented(t, "A first overlay", 0))
	berlin.run(root, documented(t, "systemd", 0))
	paris.installBinary()
	paris.runAsRoot(t)
	return service{berlin, paris}
}

func (s service) edit(sed string) {
	s.TB.Helper()
	s.run(root, "sed -i '"+sed+"' /etc/ibfgw/ibfgw.yaml")
}

// restart also resets systemd's limit on starts, which a test would reach.
const restart = "systemctl reset-failed ibfgw; systemctl restart ibfgw"

// join opens applications' sockets, and returns a check that those same sockets still work.
func (s service) join() (expectStreams func()) {
	s.TB.Helper()
	var checks []func()
	for _, group := range groups {
		for _, ends := range [][2]machine{{s.machine, s.paris}, {s.paris, s.machine}} {
			sender, receiver := ends[0].Sender(group), ends[1].Join("", group)
			checks = append(checks, func() { expectStream(sender, receiver) })
		}
	}
	expectStreams = func() {
		s.TB.Helper()
		for _, check := range checks {
			check()
		}
	}
	expectStreams()
	return expectStreams
}

func (s service) has(device string) bool {
	_, err := s.Netlink.LinkByName(device)
	return err == nil
}

func (s service) expectNothingLeft() {
	s.TB.Helper()
	s.Await("the device is gone", func() bool { return !s.has("ibf0") }) // systemd closes its queue on another thread
	s.run(root, "! ls -lA /run/ibfgw")
}

func (s service) purge() {
	s.TB.Helper()
	s.run(root, dpkg+"--purge ibfgw")
	s.run(root, "set -x; test ! -e /usr/bin/ibfgw; test ! -L /etc/systemd/system/multi-user.target.wants/ibfgw.service; test -s /etc/ibfgw/berlin.key")
}

func (s service) expectRefusedReload(reason string) {
	s.TB.Helper()
	if s.start(root, "systemctl reload ibfgw").Wait() == 0 {
		s.TB.Fatalf("the reload succeeded, although %s", reason)
	}
	s.Await("the journal says "+reason, func() bool { return strings.Contains(s.run(root, "journalctl --unit ibfgw --output cat"), reason) })
	s.run(root, "systemctl is-active ibfgw")
}

func TestTheArchivesUnitReloadsAndRenews(t *testing.T) {
	t.Parallel()
	s := newService(t, fmt.Sprintf("cd '%s/%s'\n%s", dist(t), archiveName, documented(t, "Install", 1)))
	if complaints := s.run(root, "systemd-analyze verify --man=no --recursive-errors=no ibfgw.service 2>&1"); complaints != "" {
		t.Error(complaints)
	}
	s.run(root, documented(t, "systemd", 1))
	s.expectCapabilities("$(systemctl show --value --property MainPID ibfgw)", 1<<unix.CAP_NET_ADMIN|1<<unix.CAP_NET_RAW)
	expectStreams := s.join()

	t.Log("a reload fails for a bad file, and for a good one that needs a restart")
	for line, reason := range map[string]string{"mtu: 1": "1280", "mtu: 1300": "cannot change while the gateway runs"} {
		s.edit("$a " + line)
		s.expectRefusedReload(reason)
		s.edit("$d")
		s.run(root, "systemctl reload ibfgw")
	}

	expectInForce := func(certificate string) {
		t.Helper()
		s.run(root, fmt.Sprintf(`ibfgw status --json | grep -F "$(ibfgw ca show %s | grep -o -m1 '[0-9a-f]\{64\}' || echo none)"`, certificate))
	}
	t.Log("a renewal, first with a key that is root's alone")
	s.run(user, documented(t, "Certificates over time", 1))
	s.run(root, "install -m 600 renewed/* /etc/ibfgw")
	s.expectRefusedReload("the group ibfgw and mode 640")
	s.run(root, documented(t, "Certificates over time", 2))
	expectInForce("renewed/berlin.crt")

	t.Log("root renews in place, and under other names, after which the default socket's name no longer fits")
	s.run(root, `umask 077
		ibfgw ca request --name next --out /etc/ibfgw
		ibfgw ca issue --dir overlay/pki --request /etc/ibfgw/next.csr --out /etc/ibfgw --name berlin2 --address 198.18.0.1/16 --address fd18::1/64`)
	s.edit(`s/"berlin.crt"/berlin2.crt/; s/"berlin.key"/next.key/`)
	s.expectRefusedReload("restart to change the name")
	s.run(root, `umask 077
		rm /etc/ibfgw/berlin.crt
		ibfgw ca issue --dir overlay/pki --request /etc/ibfgw/next.csr --out /etc/ibfgw --name berlin --address 198.18.0.1/16 --address fd18::1/64
		mv /etc/ibfgw/berlin.crt /etc/ibfgw/berlin2.crt
		systemctl reload ibfgw`)
	expectInForce("/etc/ibfgw/berlin2.crt")
	expectStreams()
	s.run(root, "systemctl stop ibfgw")
	s.expectNothingLeft()
}

func TestSocketsOutliveAllButAStop(t *testing.T) {
	t.Parallel()
	install := installPackage(t, dist(t))
	s := newService(t, install)
	s.run(root, documented(t, "systemd", 1))
	expectStreams := s.join()
	// crash returns once systemd has noticed.
	const crash = `main() { systemctl show --value --property MainPID ibfgw; }
		before=$(main); kill -KILL "$before"
		while [ "$(main)" = "$before" ]; do sleep 0.05; done`

	t.Log("a restart, an upgrade, and a start that fails")
	s.run(root, restart)
	s.run(root, install)
	s.edit("$a mtu: 1")
	if s.start(root, restart).Wait() == 0 {
		t.Fatal("it started on a bad file")
	}
	s.edit("$d")
	s.run(root, restart)
	t.Log("a crash")
	s.run(root, crash)
	expectStreams()

	t.Log("a stop removes even a kept device, and even after a crash")
	s.edit("s/keep_device: false/keep_device: true/")
	s.run(root, restart+"; "+crash+"; systemctl stop ibfgw")
	s.expectNothingLeft()

	t.Log("a stop leaves another gateway its socket")
	s.run(root, `systemctl reset-failed; systemctl start ibfgw
		ibfgw init --dir trial --mode userspace other=127.0.0.1:4255
		systemd-run --service-type=notify ibfgw run --config $PWD/trial/other/ibfgw.yaml
		systemctl stop ibfgw
		ibfgw health --config trial/other/ibfgw.yaml`)
}

func TestAHeldDeviceFollowsTheConfig(t *testing.T) {
	t.Parallel()
	s := newService(t, installPackage(t, dist(t)))
	s.run(root, documented(t, "systemd", 1))
	for _, edit := range []string{`s/"tun"/tap/`, "$a offload: false", "$a device: ibf1"} {
		before := s.Link("ibf0").Attrs().Index
		s.edit(edit)
		s.run(root, restart)
		if _, err := s.Netlink.LinkByIndex(before); err == nil {
			t.Fatalf("after %s, the former device is still there", edit)
		}
	}
	expectStreams := s.join()
	s.run(root, restart)
	expectStreams()

	t.Log("another subnet")
	s.run(root, "rm /etc/ibfgw/berlin.*; ibfgw ca issue --dir overlay/pki --out /etc/ibfgw --name berlin --address 198.19.0.1/24; "+restart)
	if addresses := s.run(root, "ip -brief address show ibf1"); strings.Contains(addresses, "198.18.") || strings.Contains(addresses, "fd18:") {
		t.Errorf("the former addresses are still there: %s", addresses)
	}
	s.edit("s/^mode: tap/mode: userspace/")
	if s.run(root, restart); s.has("ibf1") {
		t.Error("userspace mode has a device")
	}
}

func TestTheUnitLeavesADeviceThatRootMade(t *testing.T) {
	t.Parallel()
	s := newService(t, installPackage(t, dist(t)))
	s.run(root, "SUDO_USER=ibfgw\n"+documented(t, rootMade, 0))
	s.edit("s/keep_device: false/keep_device: true/")
	s.run(root, documented(t, "systemd", 1)+restart)
	if s.purge(); !s.has("ibf0") {
		t.Error("the device is gone")
	}
}

func TestAnUpgradeFromARelease(t *testing.T) {
	t.Parallel()
	for _, r := range lab.Releases {
		for name, config := range map[string]struct {
			edit    string
			stopped bool
		}{
			"by default":           {},
			"kept with one queue":  {edit: "s/keep_device: false/keep_device: true\\noffload: false/"},
			"kept and not running": {edit: "s/keep_device: false/keep_device: true/", stopped: true},
		} {
			t.Run(r.Name+" "+name, func(t *testing.T) {
				t.Parallel()
				r.Binary(t)
				upgrade := installPackage(t, dist(t))
				s := newService(t, installPackage(t, r.Path("dist")))
				s.edit(config.edit)
				s.run(root, documented(t, "systemd", 1))
				if config.stopped {
					s.run(root, "systemctl stop ibfgw; "+upgrade)
				} else {
					expectStreams := s.join()
					s.run(root, upgrade+"; ibfgw reload") // which the first release's gateway would refuse
					expectStreams()
				}
				if config.edit == "" {
					s.run(root, "systemctl stop ibfgw")
					s.expectNothingLeft()
				}
				s.purge()
				s.expectNothingLeft()
			})
		}
	}
}
