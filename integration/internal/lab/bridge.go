package lab

import (
	"fmt"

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
