package tun_test

import (
	"log"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/tun"
)

// The host's multicast goes to a netstack. This needs CAP_NET_ADMIN.
func Example() {
	device, err := tun.Open(tun.Config{Name: "ibf0", MTU: 1400, Addresses: []netip.Prefix{netip.MustParsePrefix("198.18.0.1/24")}})
	if err != nil {
		log.Fatal(err)
	}
	defer device.Close() // which takes back the address and the route

	if err := device.SetRoutes([]netip.Prefix{netip.MustParsePrefix("239.0.0.0/8")}); err != nil {
		log.Print(err)
		return
	}
	netstack := stack.New(stack.Options{NetworkProtocols: []stack.NetworkProtocolFactory{ipv4.NewProtocol}})
	defer netstack.Destroy()
	if err := netstack.CreateNIC(1, device); err != nil {
		log.Print(err)
		return
	}
	log.Print(<-device.Failed())
}
