//go:build bench

package bench

import (
	"net/netip"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func startKernelVXLAN(n *network) {
	for _, site := range n.sites {
		addVXLAN(n, site, "eth0", func(s *lab.Site) netip.Addr { return s.Underlay4 })
	}
}

// addVXLAN sets up head-end replication, the usual way over an underlay with no multicast:
// a static flood list of all other sites, to each of which the sender sends a copy. The kernel
// could leave the bystanders out only if a control plane, such as EVPN, told it who has joined.
func addVXLAN(n *network, site *lab.Site, underlay string, endpoint func(*lab.Site) netip.Addr) {
	site.Run("ip", "link", "add", device, "type", "vxlan", "id", "1", "dstport", "4789", "local", endpoint(site).String(), "dev", underlay)
	for _, other := range n.others(site) {
		site.Run("bridge", "fdb", "append", "00:00:00:00:00:00", "dev", device, "dst", endpoint(other).String())
	}
	site.Up(device, site.Overlay4.String()+"/24")
}
