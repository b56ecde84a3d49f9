package lan

import (
	"errors"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// sighting is the interface as the kernel describes it.
type sighting struct {
	link      netlink.Link
	addresses []netip.Prefix
	err       error
}

// lookUp can wait long for the kernel's lock on all interfaces, so it runs outside ours,
// which each packet from the LAN takes.
func lookUp(name string) (seen sighting) {
	link, err := netlink.LinkByName(name)
	if err != nil || link.Attrs().RawFlags&unix.IFF_RUNNING == 0 {
		return sighting{err: errors.New("it is missing, down or has no carrier, and will be served when it is up")}
	}
	seen.link = link
	addresses, _ := netlink.AddrList(link, netlink.FAMILY_ALL) // an interrupted list is retried soon
	for _, address := range addresses {
		if prefix, err := netip.ParsePrefix(address.IPNet.String()); err == nil {
			seen.addresses = append(seen.addresses, prefix)
		}
	}
	return seen
}

func (s sighting) ipv4() netip.Addr {
	for _, prefix := range s.addresses {
		if prefix.Addr().Is4() {
			return prefix.Addr()
		}
	}
	return netip.IPv4Unspecified()
}

func (s sighting) linkLocal() netip.Addr {
	for _, prefix := range s.addresses {
		if prefix.Addr().Is6() && prefix.Addr().IsLinkLocalUnicast() {
			return prefix.Addr()
		}
	}
	return netip.AddrFrom16(header.LinkLocalAddr(tcpip.LinkAddress(s.link.Attrs().HardwareAddr)).As16())
}
