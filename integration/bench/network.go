//go:build bench

package bench

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"testing"

	"github.com/ibfgw/ibfgw/integration/bench/load"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

var (
	group = netip.MustParseAddrPort("239.1.2.3:5000")
	// flowSources lies behind the sender, and has an address for each of four million flows.
	flowSources = netip.MustParsePrefix("100.64.0.0/10")
)

// device is what each contender calls the interface that applications use.
const device = "overlay0"

// network is hosts on one bridge. Each part of the benchmark gets a new one.
type network struct {
	*lab.Lab
	sites               []*lab.Site // all of those below
	sender, hub         *lab.Site
	members, bystanders []*lab.Site
	bridge              *lab.Bridge
	ports               []string // the bridge's, in the order of the sites

	daemons   []*lab.Process
	generator load.Generator
}

// newNetwork returns a sender and a hub, and as many other hosts as asked for.
func newNetwork(tb testing.TB, members, bystanders int) *network {
	n := &network{Lab: lab.New(tb)}
	n.bridge = n.Host("switch").Bridge("br0", false)
	// A switch has no firewall. Where the kernel's bridges have one, it would tax each packet.
	n.bridge.Do(func() error {
		if err := os.WriteFile("/proc/sys/net/bridge/bridge-nf-call-iptables", []byte("0"), 0); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
	add := func(name string, networks ...string) *lab.Site {
		site := n.UnpluggedSite(name, networks...)
		n.sites, n.ports = append(n.sites, site), append(n.ports, n.bridge.Plug(site))
		return site
	}
	n.sender, n.hub = add("sender", flowSources.String()), add("hub")
	for i := range members {
		n.members = append(n.members, add(fmt.Sprint("member", i+1)))
	}
	for i := range bystanders {
		n.bystanders = append(n.bystanders, add(fmt.Sprint("bystander", i+1)))
	}
	return n
}

// carrySingleFrames makes the wire like a real one: what a host sends is cut up, and its receiver may join it again.
func (n *network) carrySingleFrames() {
	lab.NeedProgram(n.TB, "ethtool", "ethtool")
	off := []string{"gso", "off", "tso", "off", "tx-udp-segmentation", "off", "tx-gso-list", "off", "tx-udp_tnl-segmentation", "off", "tx-udp_tnl-csum-segmentation", "off"}
	for i, site := range n.sites {
		n.bridge.Run("ethtool", append([]string{"-K", n.ports[i]}, off...)...)
		site.Run("ethtool", append([]string{"-K", "eth0", "gro", "on"}, off...)...)
	}
}

// others returns every site but one.
func (n *network) others(site *lab.Site) (others []*lab.Site) {
	for _, other := range n.sites {
		if other != site {
			others = append(others, other)
		}
	}
	return others
}

// openSocket opens a socket on the site's overlay interface, for as long as the network lasts.
func openSocket(site *lab.Site, open func(device int) (load.Socket, error)) (socket load.Socket) {
	index := site.Link(device).Attrs().Index
	site.Do(func() (err error) {
		socket, err = open(index)
		return err
	})
	site.TB.Cleanup(func() { site.Must(socket.Close()) })
	return socket
}

// traffic returns the bytes that the sender has sent, and that each bystander has received.
func (n *network) traffic() (uplink uint64, bystanders []uint64) {
	for _, site := range n.bystanders {
		bystanders = append(bystanders, site.Link("eth0").Attrs().Statistics.RxBytes)
	}
	return n.sender.Link("eth0").Attrs().Statistics.TxBytes, bystanders
}
