package lab

import (
	"fmt"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Bridge is a Linux bridge, to which hosts are attached by veth pairs with all their offloads.
type Bridge struct {
	*Host
	name  string
	ports int
}

// Bridge adds a bridge to the host, as Docker does, or as the whole of a switch.
func (h *Host) Bridge(name string, snooping bool, addresses ...string) *Bridge {
	h.TB.Helper()
	// A bridge with no address of its own takes that of a port, and changes it as ports come.
	attrs := netlink.LinkAttrs{Name: name, HardwareAddr: []byte{0x02, 0x42, 0, 0, 0, byte(h.namespace)}}
	h.Must(h.Netlink.LinkAdd(&netlink.Bridge{LinkAttrs: attrs, MulticastSnooping: &snooping}))
	h.Up(name, addresses...)
	return &Bridge{Host: h, name: name}
}

// Attach gives a host an interface on the bridge, and returns the name of the bridge's port.
func (b *Bridge) Attach(h *Host, name string, addresses ...string) (port string) {
	b.TB.Helper()
	b.ports++
	port = fmt.Sprintf("%sp%d", b.name, b.ports)
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.MasterIndex = port, b.Link(b.name).Attrs().Index
	veth := netlink.NewVeth(attrs)
	veth.PeerName, veth.PeerNamespace = name, netlink.NsFd(h.namespace)
	b.Must(b.Netlink.LinkAdd(veth))
	b.Up(port)
	h.Up(name, addresses...)
	b.Await(name+" has a carrier", func() bool {
		return h.Link(name).Attrs().RawFlags&b.Link(port).Attrs().RawFlags&b.Link(b.name).Attrs().RawFlags&unix.IFF_RUNNING != 0
	})
	return port
}

// Configure passes options such as "mcast_querier 1" to the bridge.
func (b *Bridge) Configure(options string) {
	b.TB.Helper()
	NeedProgram(b.TB, "ip", "iproute2")
	b.Run("ip", append([]string{"link", "set", b.name, "type", "bridge"}, strings.Fields(options)...)...)
}

// ConfigurePort passes options such as "mcast_flood off" to a port.
func (b *Bridge) ConfigurePort(port, options string) {
	b.TB.Helper()
	NeedProgram(b.TB, "bridge", "iproute2")
	b.Run("bridge", append([]string{"link", "set", "dev", port}, strings.Fields(options)...)...)
}

// Snooped returns the bridge's table of groups and router ports.
func (b *Bridge) Snooped() string {
	b.TB.Helper()
	NeedProgram(b.TB, "bridge", "iproute2")
	return b.Run("bridge", "-details", "mdb", "show")
}

// Query makes the bridge the querier, from its own addresses. It forgets a port that misses three queries.
func (b *Bridge) Query(igmpVersion int, interval time.Duration) {
	b.TB.Helper()
	// A new querier ignores its table for one response interval.
	const hundredth, response = 10 * time.Millisecond, 50
	b.Configure(fmt.Sprintf("mcast_igmp_version %d mcast_mld_version %d mcast_query_response_interval %d mcast_query_interval %d mcast_startup_query_interval %[4]d mcast_membership_interval %d",
		igmpVersion, igmpVersion-1, response, int(interval/hundredth), int(3*interval/hundredth)+response))
	b.Configure("mcast_query_use_ifaddr 1 mcast_querier 1")
}

// Ports returns how many hosts have been attached.
func (b *Bridge) Ports() int { return b.ports }
