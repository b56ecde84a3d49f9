package deploy

import (
	"net"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// notifySocket is abstract, so each network namespace has its own.
const notifySocket = "@notify"

// supervisor stands in for systemd's end of the readiness protocol.
type supervisor struct {
	host *lab.Host
	conn *net.UnixConn
}

func newSupervisor(host *lab.Host) supervisor {
	s := supervisor{host: host}
	host.Do(func() (err error) {
		s.conn, err = net.ListenUnixgram("unixgram", &net.UnixAddr{Name: notifySocket})
		return err
	})
	host.TB.Cleanup(func() { host.Must(s.conn.Close()) })
	return s
}

func (s supervisor) expect(notice string) {
	s.host.TB.Helper()
	s.host.Must(s.conn.SetReadDeadline(time.Now().Add(lab.Patience)))
	buffer := make([]byte, 256)
	if n, err := s.conn.Read(buffer); err != nil || string(buffer[:n]) != notice {
		s.host.TB.Fatalf("the next notice is %q (%v), and not %q", buffer[:max(n, 0)], err, notice)
	}
}

func TestReadinessNoticeFollowsTheRoutes(t *testing.T) {
	t.Parallel()
	site := lab.New(t).Site("berlin")
	systemd := newSupervisor(site.Host)
	start := func() *lab.Process {
		site.WriteConfig()
		cmd := exec.Command(lab.Binary("ibfgw"), "run", "--config", site.Config())
		cmd.Env = append(cmd.Environ(), "NOTIFY_SOCKET="+notifySocket)
		return site.Host.Start(cmd)
	}

	// A start that fails says nothing, or its notice would be one too many below.
	if site.Set("device", "lo"); start().Wait() == 0 {
		t.Fatal("the gateway started on loopback")
	}
	site.Set("device", "ibf0")
	gateway := start()
	systemd.expect("READY=1")
	for _, group := range groups {
		if device := site.RoutedTo(group.Addr()); device != "ibf0" {
			t.Errorf("at the notice, %v is routed to %q", group, device)
		}
	}
	gateway.Signal(syscall.SIGTERM)
	systemd.expect("STOPPING=1")
}

// unitValues returns each value of a key.
func unitValues(unit, key string) (values []string) {
	for line := range strings.Lines(unit) {
		if value, found := strings.CutPrefix(strings.TrimSpace(line), key+"="); found {
			values = append(values, value)
		}
	}
	return values
}

// service runs an installed unit's commands, with its user and its capabilities.
type service struct {
	machine
	unit string
}

func (s service) value(key string) string { return strings.Join(unitValues(s.unit, key), " ") }

func (s service) exec(variable, command string) *lab.Process {
	s.TB.Helper()
	capabilities := func(key string) string {
		return "-all" + strings.NewReplacer(" ", "", "cap_", ",+").Replace(strings.ToLower(s.value(key)))
	}
	return s.start(s.value("User"), "export "+variable+"\nexec "+command, "--no-new-privs", "--bounding-set="+capabilities("CapabilityBoundingSet"),
		"--inh-caps="+capabilities("AmbientCapabilities"), "--ambient-caps="+capabilities("AmbientCapabilities"))
}

// reload reports whether every command succeeded.
func (s service) reload(mainPID string) bool {
	s.TB.Helper()
	for _, command := range unitValues(s.unit, "ExecReload") {
		if s.exec("MAINPID="+mainPID, command).Wait() != 0 {
			return false
		}
	}
	return true
}

// expectServiceWorks follows the manual from a machine on which the unit has just been installed.
func expectServiceWorks(t *testing.T, berlin, paris machine, unitPath string) {
	t.Helper()
	berlin.run(root, "systemd-analyze verify --man=no --recursive-errors=no "+unitPath)
	berlin.run(user, documented(t, "A first overlay", 0))
	berlin.run(root, documented(t, "systemd", 0))
	paris.installBinary()
	paris.runAsRoot(t)

	s, systemd := service{berlin, berlin.run(root, "cat "+unitPath)}, newSupervisor(berlin.Host)
	berlin.run(root, "install -d -o "+s.value("User")+" -m "+s.value("RuntimeDirectoryMode")+" /run/"+s.value("RuntimeDirectory"))
	gateway := s.exec("NOTIFY_SOCKET="+notifySocket, s.value("ExecStart"))
	systemd.expect("READY=1")
	expectCapabilities(t, gateway, 1<<unix.CAP_NET_ADMIN|1<<unix.CAP_NET_RAW)
	expectMulticast(berlin, paris)
	berlin.run(root, "ibfgw health") // root finds the service's socket with no option

	pid := strconv.Itoa(gateway.Process.Pid)
	if !s.reload(pid) {
		t.Fatal("a reload failed")
	}
	gateway.AwaitOutput("config reloaded")
	if berlin.run(root, "echo 'mtu: 1' >>/etc/ibfgw/ibfgw.yaml"); s.reload(pid) {
		t.Error("the reload of a bad file succeeded")
	}
	if gateway.Signal(syscall.SIGTERM); gateway.Wait() != 0 {
		t.Error("the gateway did not stop cleanly")
	}
}
