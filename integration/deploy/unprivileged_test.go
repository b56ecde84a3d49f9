package deploy

import (
	"fmt"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

const rootMade = "A device that root made"

func newOverlayWithoutPrivilege(t *testing.T) (berlin, paris machine) {
	t.Helper()
	lab.NeedProgram(t, "ip", "iproute2")
	berlin, paris = newMachines(t)
	berlin.installBinary()
	paris.installBinary()
	berlin.run(user, documented(t, "A first overlay", 0))
	return berlin, paris
}

func TestUserRunsOnADeviceThatRootMade(t *testing.T) {
	t.Parallel()
	documentedSetup := documented(t, rootMade, 0)
	for name, setup := range map[string]string{
		"as documented": documentedSetup,
		"one queue":     strings.Replace(documentedSetup, "multi_queue", "", 1),
	} {
		t.Run(name, func(t *testing.T) {
			berlin, paris := newOverlayWithoutPrivilege(t)
			paris.runAsRoot(t)
			berlin.run(root, setup)
			// The second run finds the device as the first has left it.
			for range 2 {
				gateway := berlin.start(user, "exec "+documented(t, rootMade, 1))
				gateway.AwaitOutput("gateway started")
				berlin.expectCapabilities(fmt.Sprint(gateway.Process.Pid), 0)
				expectMulticast(berlin, paris)
				gateway.Signal(syscall.SIGTERM)
				if code := gateway.Wait(); code != 0 || strings.Contains(gateway.Stderr(), "no privilege") {
					t.Fatalf("the gateway exited with %d, or missed a privilege", code)
				}
			}
		})
	}
}

func TestUserIsToldWhichStepRootMissed(t *testing.T) {
	t.Parallel()
	berlin, _ := newOverlayWithoutPrivilege(t)
	for _, step := range []struct{ omit, complaint string }{
		{"mtu 1400", "ip link set ibf0 mtu 1400"},
		{"ip address add 198.18.0.1/16 dev ibf0", "ip address add 198.18.0.1/16 dev ibf0"},
		{"232.0.0.0/8", "ip route add 232.0.0.0/8 dev ibf0"},
		{"ff08::/16", "ip route add ff08::/16 dev ibf0 table local"},
	} {
		berlin.run(root, strings.Replace(documented(t, rootMade, 0), step.omit, "", 1))
		gateway := berlin.start(user, "exec "+documented(t, rootMade, 1))
		gateway.AwaitOutput(step.complaint)
		_ = gateway.Process.Signal(syscall.SIGTERM) // it may have refused to start
		gateway.Wait()
		berlin.run(root, "ip link delete ibf0")
	}
}

func TestUserspaceModeNeedsNoPrivilege(t *testing.T) {
	t.Parallel()
	m, _ := newMachines(t)
	m.installBinary()
	m.run(root, "rm /dev/net/tun") // this namespace's own
	m.run(user, documented(t, "Userspace mode", 0))
	m.start(user, documented(t, "Userspace mode", 1))
	expectStream(m.Sender(netip.MustParseAddrPort("127.0.0.1:6000")), m.Listen(netip.MustParseAddrPort("127.0.0.1:6001")))
}

// expectCapabilities asks the kernel, lest a test pass because the gateway is root after all.
func (m machine) expectCapabilities(pid string, mask uint64) {
	m.TB.Helper()
	status := m.run(root, "cat /proc/"+pid+"/status")
	for _, want := range []string{"Name:\tibfgw\n", fmt.Sprintf("CapPrm:\t%016x\n", mask)} {
		if !strings.Contains(status, want) {
			m.TB.Fatalf("the process lacks %q:\n%s", want, status)
		}
	}
}
