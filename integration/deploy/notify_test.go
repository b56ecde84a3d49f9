package deploy

import (
	"net"
	"os/exec"
	"syscall"
	"testing"
	"time"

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
