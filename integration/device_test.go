package integration

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
	"github.com/ibfgw/ibfgw/internal/pki"
)

// describeHost lists the interfaces, addresses and routes, save the kernel's own link-local ones.
func describeHost(h *lab.Host) (lines []string) {
	links, err := h.Netlink.LinkList()
	h.Must(err)
	for _, link := range links {
		lines = append(lines, fmt.Sprint(link.Attrs().Name, link.Attrs().MTU, link.Attrs().RawFlags&(unix.IFF_UP|unix.IFF_NOARP)))
	}
	addresses, err := h.Netlink.AddrList(nil, netlink.FAMILY_ALL)
	h.Must(err)
	for _, address := range addresses {
		if !address.IP.IsLinkLocalUnicast() {
			lines = append(lines, address.String())
		}
	}
	routes, err := h.Netlink.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{}, netlink.RT_FILTER_TABLE)
	h.Must(err)
	for _, route := range routes {
		// The route to an IPv6 address of our own comes a moment after the address.
		if route.Type != unix.RTN_LOCAL && !route.Dst.IP.IsLinkLocalUnicast() && route.Dst.String() != "ff00::/8" {
			lines = append(lines, fmt.Sprint(route.Dst, route.LinkIndex, route.Table))
		}
	}
	slices.Sort(lines)
	return lines
}

// addTuntap does what 'ip tuntap add' does.
func addTuntap(h *lab.Host, mode netlink.TuntapMode, flags netlink.TuntapFlag) {
	device := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "ibf0"}, Mode: mode, Flags: flags | netlink.TUNTAP_NO_PI, Queues: 1, Owner: uint32(os.Geteuid()), Group: uint32(os.Getegid())}
	h.Do(func() error { return netlink.LinkAdd(device) })
	h.Must(device.Fds[0].Close())
}

func TestTheHostIsLeftAsItWasFound(t *testing.T) {
	t.Parallel()
	for name, prepare := range map[string]func(*lab.Site){
		"no device":   func(*lab.Site) {},
		"ip tuntap":   func(s *lab.Site) { addTuntap(s.Host, netlink.TUNTAP_MODE_TUN, 0) },
		"multi-queue": func(s *lab.Site) { addTuntap(s.Host, netlink.TUNTAP_MODE_TUN, netlink.TUNTAP_MULTI_QUEUE) },
		"tap":         func(s *lab.Site) { addTuntap(s.Set("mode", "tap").Host, netlink.TUNTAP_MODE_TAP, 0) },
		"configured": func(s *lab.Site) {
			addTuntap(s.Host, netlink.TUNTAP_MODE_TUN, 0)
			s.Up("ibf0", s.Overlay4.String()+"/24", "172.16.0.1/24")
			s.Route("239.0.0.0/8", "ibf0", "")
		},
	} {
		t.Run(name, func(t *testing.T) {
			l := lab.New(t)
			berlin, paris := l.Site("berlin"), l.Site("paris", "10.2.0.0/16", "fd00:2::/48")
			prepare(berlin.Dials(paris))
			before := describeHost(berlin.Host)
			l.Start()
			for _, address := range []string{"239.1.1.1", "232.1.1.1", "ff05::1", "ff08::1", "ff3e::1", "10.2.3.4", "fd00:2::1"} {
				l.Await(address+" is routed to the device", func() bool { return berlin.RoutedTo(netip.MustParseAddr(address)) == "ibf0" })
			}
			for _, group := range groups {
				paris.Sender(group).Deliver(40, join(paris, group, berlin)...)
			}
			echoOverTCP(paris.Host, berlin.Host, berlin.Overlay6)

			paris.Stop()
			l.Await("paris's network is no longer routed", func() bool { return berlin.RoutedTo(netip.MustParseAddr("10.2.3.4")) == "" })
			berlin.Stop()
			if diff := cmp.Diff(before, describeHost(berlin.Host)); diff != "" {
				t.Errorf("the host has changed (-before +after):\n%s", diff)
			}
			if _, err := os.Stat(filepath.Join(string(berlin.Dir), "admin.sock")); err == nil {
				t.Error("the admin socket is still there")
			}
		})
	}
}

func TestADeviceThatCannotBeUsedIsNamed(t *testing.T) {
	t.Parallel()
	l, berlin, paris := newPair(t)
	berlin.Start()
	second := l.UnpluggedSite("second").Set("listen", "4255")
	second.Host = berlin.Host
	addTuntap(paris.Host, netlink.TUNTAP_MODE_TAP, 0)
	for site, want := range map[*lab.Site]string{second: "another process has it open", paris: "is no tun device"} {
		site.WriteConfig()
		if run := site.Command("run"); run.Wait() != 1 || !strings.Contains(run.Stderr(), want) || strings.Count(run.Stderr(), "\n") != 1 {
			t.Errorf("got %q, want one line with %q", run.Stderr(), want)
		}
	}
	if !berlin.Gateway.Running() || berlin.RoutedTo(group4.Addr()) != "ibf0" {
		t.Error("the failed start harmed the gateway that runs")
	}
}

func TestTheDeviceIsTakenDownAndThenDeleted(t *testing.T) {
	t.Parallel()
	l, berlin, paris := newPair(t)
	l.Start()
	receiver := join(berlin, group6, paris)[0]
	l.Must(berlin.Netlink.LinkSetDown(berlin.Link("ibf0")))
	berlin.Up("ibf0")
	l.Await("the routes are back", func() bool {
		return berlin.RoutedTo(group6.Addr()) == "ibf0" && berlin.RoutedTo(group4.Addr()) == "ibf0" && berlin.RoutedTo(paris.Overlay6) == "ibf0"
	})
	berlin.Sender(group6).Deliver(10, receiver)

	l.Must(berlin.Netlink.LinkDel(berlin.Link("ibf0")))
	if code := berlin.Gateway.Wait(); code != 1 || !strings.Contains(berlin.Gateway.Stderr(), "device ibf0 was deleted") {
		t.Errorf("the gateway exited with %d", code)
	}
	paris.Gateway.AwaitOutput("the gateway is stopping")
}

// The kernel drops a device's IPv4 routes with its last IPv4 address.
func TestRoutesOutlastAChangeOfAddress(t *testing.T) {
	t.Parallel()
	l, berlin, _ := newPair(t)
	l.Start()
	l.Await("the group is routed", func() bool { return berlin.RoutedTo(group4.Addr()) == "ibf0" })
	berlin.Claims.Addresses[0] = netip.MustParsePrefix("198.18.0.99/24")
	berlin.Certify(l.CA, pki.DefaultLifetime)
	berlin.Reload()
	if berlin.RoutedTo(netip.MustParseAddr("198.18.0.99")) != "lo" || berlin.RoutedTo(group4.Addr()) != "ibf0" {
		t.Errorf("the host now has %q", describeHost(berlin.Host))
	}
}

func TestAKeptDeviceLosesItsOldAddress(t *testing.T) {
	t.Parallel()
	l, berlin, paris := newPair(t)
	berlin.Set("keep_device", "true")
	l.Start()
	berlin.Stop()
	berlin.Overlay4 = netip.MustParseAddr("198.18.0.99")
	berlin.Claims.Addresses[0] = netip.PrefixFrom(berlin.Overlay4, 24)
	berlin.Certify(l.CA, pki.DefaultLifetime)
	l.Start(berlin)
	berlin.Sender(group4).Deliver(10, join(berlin, group4, paris)...)
}

func TestAReloadPutsBackADeletedRoute(t *testing.T) {
	t.Parallel()
	l, berlin, _ := newPair(t)
	l.Start()
	routed := func() bool { return berlin.RoutedTo(group4.Addr()) == "ibf0" }
	l.Await("the group is routed", routed)
	groups, err := netlink.ParseIPNet("239.0.0.0/8")
	l.Must(err)
	l.Must(berlin.Netlink.RouteDel(&netlink.Route{Dst: groups, Scope: netlink.SCOPE_LINK}))
	if berlin.Reload(); !routed() {
		t.Errorf("the host now has %q", describeHost(berlin.Host))
	}
}

// A host that starts many containers can send more news of links than a netlink socket holds.
func TestRoutesComeBackAfterNewsOfTheDeviceWasLost(t *testing.T) {
	t.Parallel()
	l, berlin, _ := newPair(t)
	l.Start()
	routed := func() bool { return berlin.RoutedTo(group4.Addr()) == "ibf0" }
	l.Await("the group is routed", routed)
	bounce := func() {
		l.Must(berlin.Netlink.LinkSetDown(berlin.Link("ibf0")))
		berlin.Up("ibf0")
	}
	berlin.Gateway.Signal(unix.SIGSTOP)
	loopback := berlin.Link("lo")
	for i := range 3000 {
		l.Must(berlin.Netlink.LinkSetMTU(loopback, 10_000+i))
	}
	bounce()
	berlin.Gateway.Signal(unix.SIGCONT)
	l.Await("the routes are back", routed)
	bounce()
	l.Await("the device is still watched", routed)
}

func TestAHostWithIPv6TurnedOff(t *testing.T) {
	t.Parallel()
	l, berlin, paris := newPair(t)
	berlin.Sysctl("ipv6/conf/default/disable_ipv6=1")
	berlin.WriteConfig()
	if run := berlin.Command("run"); run.Wait() != 1 || !strings.Contains(run.Stderr(), "IPv6 is turned off") {
		t.Errorf("with an IPv6 address in the certificate: %q", run.Stderr())
	}
	berlin.Claims.Addresses = berlin.Claims.Addresses[:1]
	berlin.Certify(l.CA, pki.DefaultLifetime)
	l.Start()
	berlin.Sender(group4).Deliver(10, join(berlin, group4, paris)...)
	if problems := berlin.Status().Problems; len(problems) > 0 {
		t.Errorf("with none: %v", problems)
	}
}

// A stranger's queue would take a share of the site's packets, and could send as any other site.
func TestAnotherUserCannotAttachToOurDevice(t *testing.T) {
	t.Parallel()
	const stranger = 65534
	site := lab.New(t).Site("berlin")
	site.Start()
	var becoming unix.Errno
	err := site.Try(func() error {
		queue, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0)
		if err != nil {
			return err
		}
		defer func() { _ = unix.Close(queue) }()
		// The raw call changes this thread alone, which stays able to change back.
		if _, _, becoming = unix.RawSyscall(unix.SYS_SETRESUID, 0, stranger, 0); becoming != 0 {
			return nil
		}
		defer func() { _, _, _ = unix.RawSyscall(unix.SYS_SETRESUID, 0, 0, 0) }()
		request, _ := unix.NewIfreq("ibf0")
		request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_MULTI_QUEUE)
		return unix.IoctlIfreq(queue, unix.TUNSETIFF, request)
	})
	if becoming != 0 {
		lab.Skip(t, "cannot act as another user; run as root")
	}
	if !errors.Is(err, unix.EPERM) {
		t.Errorf("attaching gave %v", err)
	}
}
