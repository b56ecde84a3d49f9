package doctor

import (
	"fmt"
	"net/netip"
	"os"
	"path"
	"slices"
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
	if len(e.config.LAN) > 0 && !capable(unix.CAP_NET_RAW) {
		e.note(Fail, "lan needs CAP_NET_RAW, which this user lacks", "run as root, or grant CAP_NET_RAW")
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

// remote returns an address in each of the other gateways' addresses and networks, save our own networks.
func (e *examination) remote() (addresses []netip.Addr) {
	for _, other := range e.status.Gateways {
		if other.Name == e.ours.Name {
			continue
		}
		for _, prefix := range other.Addresses {
			addresses = append(addresses, prefix.Addr())
		}
		for _, network := range other.Networks {
			if !slices.Contains(e.ours.Networks, network) {
				addresses = append(addresses, sample(network))
			}
		}
	}
	return addresses
}

func sample(prefix netip.Prefix) netip.Addr {
	if next := prefix.Addr().Next(); prefix.Contains(next) {
		return next
	}
	return prefix.Addr()
}

// outsideDevice returns the interface by which the host reaches an address, unless that is our device.
func (e *examination) outsideDevice(address netip.Addr) (name string, outside bool) {
	routes, err := netlink.RouteGet(address.AsSlice())
	if err != nil || len(routes) == 0 {
		return "nowhere", true
	}
	link, err := netlink.LinkByIndex(routes[0].LinkIndex)
	if err != nil {
		return "nowhere", true
	}
	return link.Attrs().Name, link.Attrs().Name != e.config.Device
}

func (e *examination) checkReversePath() string {
	device := e.config.Device
	all, _ := sysctl("ipv4/conf/all/rp_filter")
	own, exists := sysctl("ipv4/conf", device, "rp_filter")
	if !exists {
		own, _ = sysctl("ipv4/conf/default/rp_filter")
	}
	mode := max(all, own) // as the kernel combines them
	if mode == 0 {
		return "it is off for " + device
	}
	cure := fmt.Sprintf("sysctl -w net.ipv4.conf.all.rp_filter=0 net/ipv4/conf/%s/rp_filter=0, or route that address to %[1]s", device)
	if e.status == nil {
		e.note(Warn, fmt.Sprintf("it is %d, so the kernel drops multicast from any source that is not routed to %s", mode, device), cure)
		return ""
	}
	for _, source := range e.remote() {
		const strict = 1
		if name, outside := e.outsideDevice(source); source.Is4() && outside && (mode == strict || name == "nowhere") {
			e.note(Fail, fmt.Sprintf("it is %d and %v is routed to %s, so the kernel drops what that source sends", mode, source, name), cure)
		}
	}
	return fmt.Sprintf("it is %d, and every source passes it", mode)
}

func (e *examination) checkForwarding() string {
	for _, family := range []struct {
		is4  bool
		name string
	}{{true, "ipv4/ip_forward"}, {false, "ipv6/conf/all/forwarding"}} {
		needed := slices.ContainsFunc(e.ours.Networks, func(network netip.Prefix) bool { return network.Addr().Is4() == family.is4 })
		if value, _ := sysctl(family.name); needed && value == 0 {
			e.note(Warn, "it is off, so unicast replies cannot reach or leave our networks", "sysctl -w net."+strings.ReplaceAll(family.name, "/", ".")+"=1")
		}
	}
	if len(e.ours.Networks) == 0 {
		if len(e.config.LAN) > 0 {
			e.note(Warn, "the certificate names no network, so hosts on the LAN can receive but not send", "issue it again with --network")
		}
		return "no networks lie behind this gateway"
	}
	return "it is on"
}

func (e *examination) checkRoutes() string {
	wanted := e.remote()
	for _, groups := range e.config.Groups {
		wanted = append(wanted, sample(groups))
	}
	for _, address := range wanted {
		sameFamily := slices.ContainsFunc(e.ours.Addresses, func(own netip.Prefix) bool { return own.Addr().Is4() == address.Is4() })
		if name, outside := e.outsideDevice(address); sameFamily && outside {
			e.note(Fail, fmt.Sprintf("%v is routed to %s, and not to %s", address, name, e.config.Device),
				"remove the route that 'ip route get "+address.String()+"' shows, and send the gateway SIGHUP")
		}
	}
	return "the groups and the other gateways are routed to " + e.config.Device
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
