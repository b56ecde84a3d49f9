//go:build interop

package interop

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// bootPatience is far longer than lab.Patience, since the processor is emulated.
const bootPatience = 5 * time.Minute

// What testdata/vm/init prints.
const (
	booted       = "the routers are configured"
	commandEnded = "the command has ended"
)

// routerVM runs FRR routers on Debian's kernel under QEMU, since the test's own kernel may lack multicast routing.
type routerVM struct {
	*lab.Lab
	kernel, dir string
	routers     []string
	cables      []*os.File
	qemu        *lab.Process
	console     io.Writer
}

func newRouterVM(l *lab.Lab) *routerVM {
	lab.NeedProgram(l.TB, "qemu-system-x86_64", "qemu-system-x86")
	lab.NeedProgram(l.TB, "busybox", "busybox-static")
	lab.NeedProgram(l.TB, "vtysh", "frr")
	return &routerVM{Lab: l, kernel: needKernel(l.TB), dir: l.TB.TempDir()}
}

// addRouter takes a frr.conf, and the cables of the router's interfaces.
func (vm *routerVM) addRouter(name, config string, eth0, eth1 *os.File) {
	vm.Must(os.WriteFile(filepath.Join(vm.dir, name+".conf"), []byte(config), 0o644))
	vm.routers, vm.cables = append(vm.routers, name), append(vm.cables, eth0, eth1)
}

// cable gives a host a TAP device, and returns its other end.
func cable(h *lab.Host, device, address string) (end *os.File) {
	h.TB.Helper()
	request, err := unix.NewIfreq(device)
	h.Must(err)
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	h.Do(func() (err error) {
		if end, err = os.OpenFile("/dev/net/tun", os.O_RDWR, 0); err != nil {
			return err
		}
		return unix.IoctlIfreq(int(end.Fd()), unix.TUNSETIFF, request)
	})
	h.TB.Cleanup(func() { h.Must(end.Close()) })
	h.Up(device, address)
	return end
}

// boot returns once the routers have their configs.
func (vm *routerVM) boot() {
	vm.TB.Helper()
	pack, err := filepath.Abs("testdata/vm/pack")
	vm.Must(err)
	_, err = lab.RunIn(vm.dir, pack, vm.kernel)
	vm.Must(err)

	cmd := vm.command()
	vm.console, err = cmd.StdinPipe()
	vm.Must(err)
	vm.qemu = vm.Host("hypervisor").Start(cmd)
	for deadline := time.Now().Add(bootPatience); !strings.Contains(vm.qemu.Stdout(), booted); time.Sleep(50 * time.Millisecond) {
		if !vm.qemu.Running() || time.Now().After(deadline) {
			vm.TB.Fatal("the virtual machine did not boot")
		}
	}
}

func (vm *routerVM) command() *exec.Cmd {
	// Without no_timer_check, the kernel panics if a busy machine pauses it at the wrong moment.
	const options = "console=ttyS0 quiet panic=-1 no_timer_check mitigations=off cryptomgr.notests"
	cmd := exec.Command("qemu-system-x86_64",
		"-accel", "tcg", "-m", "512", "-nodefaults", "-no-reboot", "-display", "none", "-serial", "stdio",
		"-kernel", filepath.Join(vm.kernel, "vmlinuz"), "-initrd", filepath.Join(vm.dir, "initramfs"),
		"-append", options+" -- "+strings.Join(vm.routers, " "))
	const firstExtraFile = 3
	cmd.ExtraFiles = vm.cables
	for i := range vm.cables {
		cmd.Args = append(cmd.Args,
			"-netdev", fmt.Sprintf("tap,id=cable%d,fd=%d", i, firstExtraFile+i),
			"-device", fmt.Sprintf("virtio-net-pci,netdev=cable%d,romfile=", i))
	}
	return cmd
}

// ask returns a router's answer to a command of vtysh.
func (vm *routerVM) ask(router, command string) (answer string) {
	vm.TB.Helper()
	before := len(vm.qemu.Stdout())
	_, err := fmt.Fprintf(vm.console, "vtysh --pathspace %s --command '%s'\n", router, command)
	vm.Must(err)
	vm.Await(router+"'s router answers "+command, func() (ended bool) {
		answer, _, ended = strings.Cut(vm.qemu.Stdout()[before:], commandEnded)
		return ended
	})
	return answer
}
