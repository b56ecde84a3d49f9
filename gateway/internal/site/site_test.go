package site

import (
	"net/netip"
	"testing"

	"github.com/ibfgw/ibfgw/gateway/internal/site/membership"
	"github.com/ibfgw/ibfgw/gateway/internal/site/pim"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/testpacket"
)

func TestTheLinksOwnProtocolsAreToldFromData(t *testing.T) {
	packet := func(to string, protocol uint8, first byte) []byte {
		address := netip.MustParseAddr(to)
		return testpacket.IP(address, address, protocol, []byte{first, 0, 0, 0, 0, 0, 0, 0})
	}
	behindOptions := func(to string, first byte) []byte {
		const destinationOptions = 60
		address := netip.MustParseAddr(to)
		return testpacket.IP(address, address, destinationOptions, []byte{protocolICMPv6, 0, 1, 4, 0, 0, 0, 0, first, 0, 0, 0})
	}
	for name, test := range map[string]struct {
		packet []byte
		want   class
	}{
		"mDNS":                   {packet("224.0.0.251", protocolUDP, 0), classData},
		"PGM":                    {packet("239.1.1.1", 113, 0), classData},
		"multicast ping":         {packet("ff05::1", protocolICMPv6, 128), classData},
		"packet too big":         {packet("fd18::1", protocolICMPv6, 2), classData},
		"IGMP to the group":      {packet("239.1.1.1", protocolIGMP, 0x16), classMembership},
		"MLD to the group":       {membership.Query{Group: netip.MustParseAddr("ff05::1")}.Marshal(netip.MustParseAddr("fe80::1")), classMembership},
		"router advertisement":   {packet("ff05::1", protocolICMPv6, 134), classLinkOnly},
		"unicast solicitation":   {packet("fd18::1", protocolICMPv6, 135), classLinkOnly},
		"redirect after options": {behindOptions("fd18::1", 137), classLinkOnly},
		"ping after options":     {behindOptions("fd18::1", 128), classData},
		"routed IGMP":            {packet("198.18.0.1", protocolIGMP, 0x11), classLinkOnly},
		"routed MLD":             {packet("fd18::1", protocolICMPv6, 130), classLinkOnly},
		"PIM register":           {packet("198.18.0.1", pim.Protocol, 0), classPIM},
		"link-local, but no UDP": {packet("224.0.0.251", 99, 0), classLinkOnly},
	} {
		if flow, _ := ibfproto.ParseFlow(test.packet); classify(&flow, test.packet) != test.want {
			t.Errorf("%s is misjudged", name)
		}
	}
}
