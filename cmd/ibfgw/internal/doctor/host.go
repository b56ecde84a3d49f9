package doctor

import (
	"fmt"
	"os"
	"path"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/gateway"
)

// sysctl reports false for one that this kernel or namespace does not show.
func sysctl(name ...string) (int, bool) {
	text, err := os.ReadFile(path.Join(append([]string{"/proc/sys/net"}, name...)...))
	if err != nil {
		return 0, false
	}
	value, err := strconv.Atoi(strings.TrimSpace(string(text)))
	return value, err == nil
}

func capable(capability uint) bool {
	var sets [2]unix.CapUserData
	return unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]) == nil && sets[0].Effective&(1<<capability) != 0
}

func (e *examination) checkPrivileges() string {
	if e.status != nil {
		return "the running gateway has what it needs"
	}
	for key, names := range map[string][]string{"lan": e.config.LAN, "upstream": e.config.Upstream} {
		if len(names) > 0 && !capable(unix.CAP_NET_RAW) {
			e.note(Fail, key+" needs CAP_NET_RAW, which this user lacks", "run as root, or grant CAP_NET_RAW")
		}
	}
	if e.config.Mode == gateway.ModeUserspace {
		return "userspace mode needs none"
	}
	if err := unix.Access("/dev/net/tun", unix.R_OK|unix.W_OK); err != nil {
		e.note(Fail, "cannot use /dev/net/tun: "+err.Error(), "run 'modprobe tun', give the container or user that device, or set mode: userspace")
	}
	link, _ := netlink.LinkByName(e.config.Device) // nil if there is none
	if device, ok := link.(*netlink.Tuntap); !capable(unix.CAP_NET_ADMIN) && (!ok || int(device.Owner) != os.Geteuid()) {
		e.note(Fail, "this user lacks CAP_NET_ADMIN, and owns no device "+e.config.Device,
			"run as root, have root make the device with 'ip tuntap add ... user', or set mode: userspace")
	}
	return "this user may run the gateway"
}

func (e *examination) checkBuffers() string {
	const wanted = 2 << 20
	for _, name := range []string{"rmem_max", "wmem_max"} {
		if value, known := sysctl("core", name); known && value < wanted {
			e.note(Warn, fmt.Sprintf("net.core.%s is %d, so applications and an unprivileged gateway lose bursts", name, value),
				fmt.Sprintf("sysctl -w net.core.%s=%d", name, 2*wanted))
		}
	}
	if e.status != nil && e.status.Drops["socket_overflow"] > 0 {
		e.note(Warn, fmt.Sprint("the gateway's sockets have overflowed by ", e.status.Drops["socket_overflow"], " datagrams"), "give it more CPU, or send less")
	}
	return "the limits leave room for bursts"
}

func (e *examination) checkMembershipLimits() string {
	groups, sources := e.joinedHere()
	perSocket, _ := sysctl("ipv4/igmp_max_memberships")
	perGroup, _ := sysctl("ipv4/igmp_max_msf")
	if groups >= perSocket {
		e.note(Warn, fmt.Sprintf("one socket can join only %d IPv4 groups, and this site has joined %d", perSocket, groups), "sysctl -w net.ipv4.igmp_max_memberships=1024")
	}
	if sources >= perGroup {
		e.note(Warn, fmt.Sprintf("one socket can name only %d sources of a group, and this site has named %d", perGroup, sources), "sysctl -w net.ipv4.igmp_max_msf=256")
	}
	return fmt.Sprintf("one socket can join %d IPv4 groups, and name %d sources of each", perSocket, perGroup)
}

// joinedHere counts our site's IPv4 groups, and the sources of the one that has most.
func (e *examination) joinedHere() (groups, sources int) {
	if e.status == nil {
		return 0, 0
	}
	for _, group := range e.status.Groups {
		for _, member := range group.Members {
			if member.Gateway == e.ours.Name && group.Group.Is4() {
				groups, sources = groups+1, max(sources, len(member.Include)+len(member.Exclude))
			}
		}
	}
	return groups, sources
}
