//go:build bench

package bench

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/integration/bench/load"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// contender is an overlay. Its start gives every site an interface named device, with its address.
type contender struct {
	name, title string
	start       func(*network)
}

var (
	ibfgw       = contender{"ibfgw", "ibfgw", startGateways}
	ibfgwPlain  = contender{"ibfgw-plain", "ibfgw, offloads off", startPlainGateways}
	ibfgwSealed = contender{"ibfgw-sealed", "ibfgw, sealed", startSealingGateways}
	released    = contender{"released", "ibfgw as released", startReleasedGateways}
	tinc        = contender{"tinc", "tinc", startTinc}
	wireguard   = contender{"wireguard", "VXLAN over wireguard-go", startVXLANOverWireGuard}
	vxlan       = contender{"vxlan", "kernel VXLAN, unencrypted", startKernelVXLAN}
	nebula      = contender{"nebula", "Nebula", startNebula}

	// They run and are reported in this order, which has ours between its closest rivals.
	multicastContenders = []contender{
		ibfgwPlain, released, ibfgwSealed, ibfgw, vxlan, tinc, wireguard,
		onFrames(ibfgwPlain), onFrames(ibfgw), onFrames(vxlan), onFrames(tinc), onFrames(wireguard),
	}
)

// onFrames puts a contender on a wire that carries single frames.
func onFrames(c contender) contender {
	return contender{c.name + "-frames", c.title + "; single frames", func(n *network) {
		n.carrySingleFrames()
		c.start(n)
	}}
}

var latestRelease = lab.Releases[len(lab.Releases)-1]

// Peers that let their users choose get the room that ibfgw gives itself.
const (
	peerSocketBuffer = 2 << 20
	peerQueueLength  = 1024
)

// startGateways links every site to the hub, with the default settings.
func startGateways(n *network) {
	n.Set("device", device)
	for _, site := range n.others(n.hub) {
		site.Dials(n.hub)
	}
	n.Start()
	for _, site := range n.sites {
		n.daemons = append(n.daemons, site.Gateway)
	}
}

func startPlainGateways(n *network) {
	n.Set("offload", "false")
	startGateways(n)
}

func startSealingGateways(n *network) {
	n.sender.Set("streams", fmt.Sprintf("[{group: %v, seal: true}]", group.Addr()))
	startGateways(n)
}

func startReleasedGateways(n *network) {
	for _, site := range n.sites {
		site.Program = latestRelease.Binary(n.TB)
	}
	startGateways(n)
}

// startDaemon runs a peer's program, and waits for the interface that it makes.
func (n *network) startDaemon(site *lab.Site, link, program string, args ...string) *lab.Process {
	daemon := site.Host.Start(exec.Command(program, args...))
	n.daemons = append(n.daemons, daemon)
	n.Await(program+" has made "+link, func() bool {
		_, err := site.Netlink.LinkByName(link)
		return err == nil
	})
	n.Must(site.Netlink.LinkSetTxQLen(site.Link(link), peerQueueLength))
	return daemon
}

// writeFile writes a file in the site's folder, and returns its path.
func writeFile(site *lab.Site, name, text string) string {
	path := filepath.Join(string(site.Dir), name)
	site.Must(os.MkdirAll(filepath.Dir(path), 0o700))
	site.Must(os.WriteFile(path, []byte(text), 0o600))
	return path
}

// multicastNetwork starts the contender on the benchmark's eight hosts, and waits until it is ready.
func multicastNetwork(tb testing.TB, c contender) *network {
	n := newNetwork(tb, 4, 2)
	c.start(n)
	n.generator.Sender = openSocket(n.sender, func(device int) (load.Socket, error) { return load.Dial(group, device) })
	for _, site := range n.members {
		member := openSocket(site, func(device int) (load.Socket, error) { return load.Listen(group, device) })
		n.generator.Members = append(n.generator.Members, member)
	}
	// tinc carries datagrams over TCP until it has keys and has measured the path.
	n.Await(c.title+" carries every datagram over UDP", func() bool {
		before := tcpSegments(n.sender) + tcpSegments(n.hub)
		t := n.trial(load.Offer{Size: bigDatagram, Rate: 500, Length: 200 * time.Millisecond})
		return t.Delivered == 1 && tcpSegments(n.sender)+tcpSegments(n.hub)-before < t.Sent/10
	})
	return n
}
