package deploy

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// boot takes a scratch folder, the folder to be home, the lab's programs, and cgroups. The system is
// ours with none of its services or data, and its network is the site's.
const boot = `
scratch=$1 home=$2 programs=$3
shift 3
for cgroup; do echo $$ >"$cgroup/cgroup.procs"; done
mount -t tmpfs tmpfs /run
mount -t tmpfs -o mode=755 tmpfs "$scratch"
cd "$scratch"
for folder in etc usr var/lib/dpkg; do
	mkdir -p "upper/$folder" "work/$folder" "root/$folder"
	[ ! -d "/$folder" ] || mount -t overlay overlay -o "lowerdir=/$folder,upperdir=$scratch/upper/$folder,workdir=$scratch/work/$folder" "root/$folder"
done
cp -P /bin /sbin /lib* root
rm -rf root/etc/systemd/system root/etc/ibfgw root/etc/fstab root/etc/machine-id root/etc/hosts
mkdir -p root/etc/systemd/system root/var/log root/var/tmp
systemd-machine-id-setup --root=root 2>/dev/null
printf '[Unit]\nRequires=basic.target\nAfter=basic.target\n' >root/etc/systemd/system/default.target
for unit in timers.target systemd-binfmt.service systemd-sysctl.service systemd-modules-load.service modprobe@.service; do
	ln -s /dev/null root/etc/systemd/system/$unit
done
echo 'z /dev/net/tun 0666' >root/etc/tmpfiles.d/as-udev.conf
echo 'd /run/tmp 1777' >root/etc/tmpfiles.d/tests.conf
chown nobody "$home"
exec systemd-nspawn --directory=root --boot --register=no --keep-unit --link-journal=no --console=pipe --resolv-conf=off --timezone=off \
	--capability=CAP_NET_ADMIN --bind="$home:/run/home" --bind-ro="$programs"`

// newBootedMachine returns one that runs systemd, in a container.
func newBootedMachine(site *lab.Site, shared string) machine {
	site.TB.Helper()
	lab.NeedProgram(site.TB, "systemd-nspawn", "systemd-container")
	if target, _ := os.Readlink("/bin"); target == "" {
		lab.Skip(site.TB, "the container is made of /usr, and this system has programs outside it")
	}
	args := []string{"--mount", "--propagation", "private", "sh", "-ec", "umask 022" + boot, "sh", site.TB.TempDir(), shared, lab.Binary("")}
	nspawn := site.Host.Start(exec.Command("unshare", append(args, newCgroups(site)...)...))
	var systemd int
	site.Await("systemd is started", func() bool {
		systemd = childNamed(nspawn.Process.Pid, "systemd")
		return systemd != 0 || !nspawn.Running()
	})
	if systemd == 0 {
		lab.Skip(site.TB, "cannot start a container, which takes root and overlayfs: "+nspawn.Stderr())
	}
	m := machine{site, []string{"--mount", "--pid", "--ipc", "--uts", "--cgroup", fmt.Sprint("--target=", systemd)}}
	site.TB.Cleanup(func() {
		if site.TB.Failed() {
			site.TB.Log(m.start(root, "journalctl --no-pager --lines=80").Output())
		}
		site.Must(syscall.Kill(systemd, syscall.SIGKILL)) // and with it, all in the container
		nspawn.Wait()
	})
	site.Await("the system is up", func() bool { return m.start(root, "systemctl --quiet is-active basic.target").Wait() == 0 })
	return m
}

// childNamed returns the ID of a process's child, or 0.
func childNamed(parent int, name string) (pid int) {
	stats, _ := filepath.Glob("/proc/[0-9]*/stat") // the pattern is sound
	for _, path := range stats {
		stat, _ := os.ReadFile(path) // it may have ended
		var state string
		var its int
		if _, err := fmt.Sscanf(string(stat), "%d ("+name+") %s %d", &pid, &state, &its); err == nil && its == parent {
			return pid
		}
	}
	return 0
}

// newCgroups returns one in each hierarchy that systemd manages, so that containers do not share theirs.
func newCgroups(site *lab.Site) (made []string) {
	site.TB.Helper()
	ours, err := os.ReadFile("/proc/self/cgroup")
	site.Must(err)
	name := "ibfgw-test-" + rand.Text() // the same in each, or systemd-nspawn would add its own
	for line := range strings.Lines(string(ours)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		for _, mount := range map[string][]string{"": {"", "unified"}, "name=systemd": {"systemd"}}[fields[1]] {
			parent := filepath.Join("/sys/fs/cgroup", mount, fields[2])
			if _, err := os.Stat(filepath.Join(parent, "cgroup.procs")); err != nil {
				continue
			}
			cgroup := filepath.Join(parent, name)
			if err := os.Mkdir(cgroup, 0o755); err != nil {
				lab.Skip(site.TB, "cannot make a cgroup, which takes root: "+err.Error())
			}
			site.TB.Cleanup(func() { site.Await(cgroup+" is removed", func() bool { return removeCgroup(cgroup) == nil }) })
			made = append(made, cgroup)
		}
	}
	return made
}

// removeCgroup fails while a process is still ending.
func removeCgroup(top string) error {
	var folders []string
	err := filepath.WalkDir(top, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			folders = append(folders, path)
		}
		return err
	})
	for _, folder := range slices.Backward(folders) {
		err = errors.Join(err, os.Remove(folder))
	}
	return err
}
