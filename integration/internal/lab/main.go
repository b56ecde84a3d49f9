// Package lab builds networks of namespaces, and runs the real binary and real sockets in them.
package lab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"syscall"
	"testing"
)

// binEnv names the folder of built programs. It is set only inside the sandbox.
const binEnv = "IBFGW_LAB_BIN"

const module = "github.com/ibfgw/ibfgw"

// unavailable is why namespace tests cannot run here, if they cannot.
var unavailable error

// Main builds ibfgw and the other main packages, named from the module's root. It then runs the
// tests again inside a new network namespace, so that none can touch the machine's own network.
// Without root, that lies in a user namespace. Call it from TestMain.
func Main(m *testing.M, programs ...string) { MainAfter(m, func() error { return nil }, programs...) }

// MainAfter is Main with a step that runs once before the tests, while the network is still in reach.
// The tests run in another process, so it hands over its results as files, at paths from Binary.
func MainAfter(m *testing.M, prepare func() error, programs ...string) {
	if os.Getenv(binEnv) != "" {
		unavailable = enterSandbox()
		os.Exit(m.Run())
	}
	code, err := buildAndRun(m, prepare, append(programs, "cmd/ibfgw"))
	if err != nil {
		fmt.Fprintln(os.Stderr, "lab:", err)
		code = 1
	}
	os.Exit(code)
}

func buildAndRun(m *testing.M, prepare func() error, programs []string) (code int, err error) {
	bin, err := os.MkdirTemp("", "ibfgw-lab-")
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(bin)) }()
	build := exec.Command("go", "build", fmt.Sprint("-race=", RaceDetector()), "-o", bin)
	for _, program := range programs {
		build.Args = append(build.Args, module+"/"+program)
	}
	if output, err := build.CombinedOutput(); err != nil {
		return 0, fmt.Errorf("%w\n%s", err, output)
	}
	if err := errors.Join(os.Chmod(bin, 0o755), os.Setenv(binEnv, bin)); err != nil {
		return 0, err
	}
	if err := prepare(); err != nil {
		return 0, err
	}

	runtime.LockOSThread() // the child dies with this thread
	sandbox := exec.Command("/proc/self/exe", os.Args[1:]...)
	sandbox.Stdout, sandbox.Stderr = os.Stdout, os.Stderr
	sandbox.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	if os.Geteuid() != 0 {
		sandbox.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		sandbox.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		sandbox.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	if err := sandbox.Start(); err != nil {
		unavailable = fmt.Errorf("cannot make a network namespace (%w); run as root, or allow user namespaces", err)
		return m.Run(), nil
	}
	if sandbox.Wait() != nil {
		return 1, nil // the tests have said what failed
	}
	return 0, nil
}

func enterSandbox() error {
	if err := loopbackUp(); err != nil {
		return fmt.Errorf("cannot configure a network namespace (%w); run as root", err)
	}
	device, err := os.OpenFile("/dev/net/tun", os.O_RDWR, 0)
	if err != nil {
		return fmt.Errorf("cannot use TUN devices (%w); load the tun module, or run as root", err)
	}
	return device.Close()
}

// RaceDetector reports whether the tests, and so the programs, are built with it.
func RaceDetector() bool {
	info, _ := debug.ReadBuildInfo()
	return info != nil && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// Binary returns the path of a program that Main built.
func Binary(name string) string { return filepath.Join(os.Getenv(binEnv), name) }

// Skip skips the test and says why. Under CI=true it fails it instead.
func Skip(tb testing.TB, why string) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatal("a skip is a failure under CI=true: " + why)
	}
	tb.Skip(why)
}

// NeedProgram skips the test unless the program is installed.
func NeedProgram(tb testing.TB, name, debianPackage string) {
	tb.Helper()
	if _, err := exec.LookPath(name); err != nil {
		Skip(tb, name+" is not installed; it is in Debian's package "+debianPackage)
	}
}
