package lab

import (
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// NAT hides one IPv4 host behind another address. It maps each of the host's ports anew for each
// peer, and lets in only that peer's answers, as the strictest real ones do.
type NAT struct {
	internet       *Internet
	inside, public netip.Addr
	ports          map[conversation]uint16
	conversations  map[uint16]conversation
	lastPort       uint16
}

type conversation struct {
	protocol uint8
	port     uint16
	peer     netip.AddrPort
}

// AddNAT puts the site behind a NAT.
func (i *Internet) AddNAT(site *Site, public netip.Addr) *NAT {
	n := &NAT{internet: i, inside: site.Underlay4, public: public, ports: map[conversation]uint16{}, conversations: map[uint16]conversation{}, lastPort: 20_000}
	i.AddFilter(n.translate)
	return n
}

// Forget drops the mappings of one IP protocol, as a timeout or a reboot would.
func (n *NAT) Forget(protocol uint8) {
	n.internet.mu.Lock()
	defer n.internet.mu.Unlock()
	for c, port := range n.ports {
		if c.protocol == protocol {
			delete(n.ports, c)
			delete(n.conversations, port)
		}
	}
}

func (n *NAT) translate(p *Packet) bool {
	switch {
	case p.Source == n.inside && p.SourcePort != 0:
		c := conversation{p.Protocol, p.SourcePort, netip.AddrPortFrom(p.Destination, p.DestinationPort)}
		if n.ports[c] == 0 {
			n.lastPort++
			n.ports[c], n.conversations[n.lastPort] = n.lastPort, c
		}
		ip, transport, address := headersOf(p, n.public)
		transport.UpdateChecksumPseudoHeaderAddress(ip.SourceAddress(), address, true)
		transport.SetSourcePortWithChecksumUpdate(n.ports[c])
		ip.SetSourceAddressWithChecksumUpdate(address)
		return true
	case p.Destination == n.public:
		c := n.conversations[p.DestinationPort]
		if c.protocol != p.Protocol || c.peer != netip.AddrPortFrom(p.Source, p.SourcePort) {
			return false
		}
		ip, transport, address := headersOf(p, n.inside)
		transport.UpdateChecksumPseudoHeaderAddress(ip.DestinationAddress(), address, true)
		transport.SetDestinationPortWithChecksumUpdate(c.port)
		ip.SetDestinationAddressWithChecksumUpdate(address)
		p.Destination = n.inside
		return true
	}
	return p.Source != n.inside && p.Destination != n.inside
}

func headersOf(p *Packet, replacement netip.Addr) (header.IPv4, header.ChecksummableTransport, tcpip.Address) {
	ip, address := header.IPv4(p.Bytes), tcpip.AddrFrom4(replacement.As4())
	if p.IsUDP() {
		return ip, header.UDP(ip.Payload()), address
	}
	return ip, header.TCP(ip.Payload()), address
}
