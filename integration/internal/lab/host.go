package lab

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strings"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// Host is a network namespace.
type Host struct {
	*Lab
	Name    string
	Netlink *netlink.Handle

	namespace netns.NsHandle
}

// Host makes a namespace with loopback up.
func (l *Lab) Host(name string) *Host {
	l.TB.Helper()
	h := &Host{Lab: l, Name: name}
	l.Must(onOwnThread(func() (err error) {
		if h.namespace, err = netns.New(); err == nil {
			h.Netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE)
		}
		return errors.Join(err, loopbackUp())
	}))
	l.TB.Cleanup(func() {
		h.Netlink.Close()
		l.Must(h.namespace.Close())
	})
	// Duplicate detection would only make tests wait. New namespaces inherit the machine's IPv4 settings.
	for _, setting := range []string{
		"ipv6/conf/default/accept_dad=0", "ipv4/ip_forward=0", "ipv4/conf/all/rp_filter=0", "ipv4/conf/default/rp_filter=0",
	} {
		h.Sysctl(setting)
	}
	return h
}

func loopbackUp() error {
	return netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}})
}

// onOwnThread lets work change the thread's namespace. The thread is put back and lives on,
// since the processes that it started would die with it.
func onOwnThread(work func() error) error {
	runtime.LockOSThread()
	home, err := netns.Get()
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	err = work()
	if backErr := netns.Set(home); backErr != nil {
		return backErr // still locked, so no other goroutine gets this thread
	}
	runtime.UnlockOSThread()
	return errors.Join(err, home.Close())
}

// Try runs work in the namespace. Sockets that it opens, and processes that it starts, stay there.
func (h *Host) Try(work func() error) error {
	return onOwnThread(func() error {
		if err := netns.Set(h.namespace); err != nil {
			return err
		}
		return work()
	})
}

// Do is Try for work that must succeed.
func (h *Host) Do(work func() error) {
	h.TB.Helper()
	h.Must(h.Try(work))
}

// Sysctl applies a setting such as "ipv4/ip_forward=1", from below net, in this namespace alone.
func (h *Host) Sysctl(setting string) {
	h.TB.Helper()
	name, value, _ := strings.Cut(setting, "=")
	h.Do(func() error { return os.WriteFile("/proc/sys/net/"+name, []byte(value), 0) })
}

// ReadNet returns one of the kernel's tables, such as "igmp", for this namespace.
func (h *Host) ReadNet(name string) string {
	h.TB.Helper()
	var text []byte
	h.Do(func() (err error) {
		text, err = os.ReadFile("/proc/thread-self/net/" + name)
		return err
	})
	return string(text)
}

// Link returns an interface.
func (h *Host) Link(name string) netlink.Link {
	h.TB.Helper()
	link, err := h.Netlink.LinkByName(name)
	h.Must(err)
	return link
}

// Up gives an interface its addresses, and brings it up.
func (h *Host) Up(name string, addresses ...string) {
	h.TB.Helper()
	link := h.Link(name)
	for _, text := range addresses {
		address, err := netlink.ParseAddr(text)
		h.Must(err)
		h.Must(h.Netlink.AddrAdd(link, address))
	}
	h.Must(h.Netlink.LinkSetUp(link))
}

// RemoveAddress takes an address from an interface, and leaves it the others of that subnet.
func (h *Host) RemoveAddress(name, text string) {
	h.TB.Helper()
	h.Sysctl("ipv4/conf/" + name + "/promote_secondaries=1")
	address, err := netlink.ParseAddr(text)
	h.Must(err)
	h.Must(h.Netlink.AddrDel(h.Link(name), address))
}

// Route adds a route by an interface, and through a gateway unless that is empty.
func (h *Host) Route(prefix, device, via string) {
	h.TB.Helper()
	destination, err := netlink.ParseIPNet(prefix)
	h.Must(err)
	route := &netlink.Route{Dst: destination, LinkIndex: h.Link(device).Attrs().Index, Gw: net.ParseIP(via)}
	if via == "" {
		route.Scope = netlink.SCOPE_LINK
	}
	h.Must(h.Netlink.RouteAdd(route))
}

// RoutedTo returns the interface by which the host reaches an address, or "".
func (h *Host) RoutedTo(address netip.Addr) string {
	routes, err := h.Netlink.RouteGet(address.AsSlice())
	if err != nil {
		return ""
	}
	link, err := h.Netlink.LinkByIndex(routes[0].LinkIndex)
	h.Must(err)
	return link.Attrs().Name
}

// Firewall replaces the namespace's nftables rules.
func (h *Host) Firewall(rules string) {
	h.TB.Helper()
	NeedProgram(h.TB, "nft", "nftables")
	h.Run("nft", "flush ruleset\n"+rules)
}
