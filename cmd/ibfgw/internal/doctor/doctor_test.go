package doctor

import (
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/gateway"
)

func (e *examination) expect(t *testing.T, result Result, detail, cure string) {
	t.Helper()
	if !slices.ContainsFunc(e.findings, func(f Finding) bool {
		return f.Result == result && strings.Contains(f.Detail, detail) && strings.Contains(f.Cure, cure)
	}) {
		t.Errorf("no %s with %q and the cure %q among %+v", result, detail, cure, e.findings)
	}
}

func TestClocksAreJudgedByTheKeyPeriod(t *testing.T) {
	e := &examination{config: gateway.Config{KeyPeriod: 5 * time.Minute}, status: &gateway.Status{Links: []gateway.LinkStatus{
		{Name: "near", ClockSkewMS: 59_000}, {Name: "ahead", ClockSkewMS: 61_000}, {Name: "behind", ClockSkewMS: -301_000},
	}}}
	e.checkClocks()
	e.expect(t, Warn, "ahead differs from ours by 1m1s", "NTP")
	e.expect(t, Fail, "behind differs from ours by 5m1s", "NTP")
	if len(e.findings) != 2 {
		t.Errorf("a clock that is near enough is blamed too: %+v", e.findings)
	}
}

func TestMissingPrivilegesAreNamed(t *testing.T) {
	device := &examination{config: gateway.Config{Mode: gateway.ModeTUN, Device: "ibf-absent", LAN: []string{"eth1"}}}
	userspace := &examination{config: gateway.Config{Mode: gateway.ModeUserspace}}
	done := make(chan error)
	go func() {
		// Capabilities are a thread's own, and a thread that stays locked ends with its goroutine.
		runtime.LockOSThread()
		var none [2]unix.CapUserData
		err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0])
		device.checkPrivileges()
		userspace.checkPrivileges()
		done <- err
	}()
	if err := <-done; err != nil {
		t.Fatal(err)
	}
	device.expect(t, Fail, "lan needs CAP_NET_RAW", "grant CAP_NET_RAW")
	device.expect(t, Fail, "lacks CAP_NET_ADMIN, and owns no device ibf-absent", "mode: userspace")
	if len(userspace.findings) > 0 {
		t.Errorf("userspace mode needs none, yet: %+v", userspace.findings)
	}
}

func TestAPeerThatDoesNotResolveGetsItsCure(t *testing.T) {
	e := &examination{status: &gateway.Status{
		Links:    []gateway.LinkStatus{{Address: "paris:4254", State: "dialling", Error: "the name has no address yet"}},
		Problems: []gateway.Problem{{Kind: "dial_failed", Subject: "paris:4254", Message: "cannot resolve the peer: no such host; check its name"}},
	}}
	e.checkLinks()
	e.expect(t, Fail, "no such host", "check its name")
}
