//go:build bench

package bench

import (
	"debug/buildinfo"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// machine says where, and on what, a run was made.
type machine struct {
	CPU      string   `json:"cpu"`
	Cores    int      `json:"cores"`
	MemoryGB float64  `json:"memory_gb"`
	Busy     float64  `json:"cores_busy_before"` // other work counts as the contenders' CPU
	Versions []string `json:"versions"`
}

func describeMachine(tb testing.TB, ibfgwVersion string) machine {
	l := lab.New(tb)
	m := machine{CPU: runtime.GOARCH, Cores: runtime.NumCPU()}
	for _, fields := range procLines(l, "/proc/cpuinfo", "model") {
		if fields[0] == "name" {
			m.CPU = strings.Join(fields[2:], " ")
		}
	}
	m.MemoryGB = float64(number(l, procLines(l, "/proc/meminfo", "MemTotal:")[0][0])) * 1024 / 1e9

	const sample = 500 * time.Millisecond
	used := machineCPU(l)
	time.Sleep(sample)
	m.Busy = max(0, used().Seconds()/sample.Seconds())

	var system unix.Utsname
	l.Must(unix.Uname(&system))
	path, err := exec.LookPath("wireguard-go")
	l.Must(err)
	built, err := buildinfo.ReadFile(path)
	l.Must(err)
	packages, err := exec.Command("dpkg-query", "--show", "--showformat", "${Package} ${Version}\n", "tinc", "nebula", "iperf3", "srt-tools", "rist-tools").Output()
	l.Must(err)
	m.Versions = append([]string{
		"ibfgw " + ibfgwVersion, "released as " + latestRelease.Commit[:7],
		"Linux " + unix.ByteSliceToString(system.Release[:]), runtime.Version(), "wireguard-go " + built.Main.Version,
	}, strings.Split(strings.TrimSpace(string(packages)), "\n")...)
	return m
}
