package doctor

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
)

// checkInterfaces is for those of lan and upstream.
func (e *examination) checkInterfaces() string {
	for _, name := range slices.Concat(e.config.LAN, e.config.Upstream) {
		link, err := netlink.LinkByName(name)
		if err != nil {
			if e.status == nil { // or it has said so itself
				e.note(Warn, "there is no interface "+name, "check its name with 'ip link'")
			}
			continue
		}
		if master, err := netlink.LinkByIndex(link.Attrs().MasterIndex); err == nil && master.Type() != "vrf" {
			e.note(Warn, fmt.Sprintf("%s is a port of %s, whose other ports we do not serve", name, master.Attrs().Name), "name "+master.Attrs().Name+" in its place")
		}
		if slices.Contains(e.config.LAN, name) {
			e.checkSubnets(link)
		}
	}
	if len(e.config.Upstream) > 0 && len(e.ours.Grants)+len(e.ours.Networks) == 0 && e.ours.Name != "" {
		e.note(Warn, "the certificate has no source grant, so nothing from upstream may cross", "issue it again with --source and the senders' prefix, or 0.0.0.0/0")
	}
	if e.status != nil {
		e.checkRouters()
	}
	return "each is ready to serve"
}

// checkSubnets is silent for a family in which the certificate has no network at all, which may be as intended.
func (e *examination) checkSubnets(link netlink.Link) {
	addresses, _ := netlink.AddrList(link, netlink.FAMILY_ALL) // with none there is nothing to compare
	for _, address := range addresses {
		subnet, err := netip.ParsePrefix(address.IPNet.String())
		if err == nil && subnet.Addr().IsGlobalUnicast() && sameFamily(e.ours.Networks, subnet.Addr().Is4()) &&
			!slices.ContainsFunc(slices.Concat(e.ours.Networks, e.ours.Grants), subnet.Overlaps) {
			e.note(Warn, fmt.Sprintf("%v on %s is not in the certificate, so its hosts can receive but not send", subnet.Masked(), link.Attrs().Name),
				fmt.Sprint("issue it again with --network ", subnet.Masked()))
		}
	}
}

func (e *examination) checkRouters() {
	for _, lan := range e.status.LANs {
		if len(lan.Routers) > 0 && !slices.Contains(e.config.PIM, lan.Name) {
			e.note(Warn, fmt.Sprintf("%v on %s is a PIM router, and we ignore its joins", lan.Routers[0], lan.Name), "if there are receivers behind it, add "+lan.Name+" to pim")
		}
	}
}
