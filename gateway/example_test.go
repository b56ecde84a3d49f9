package gateway_test

import (
	"fmt"
	"log"
	"net"
	"net/netip"

	"github.com/ibfgw/ibfgw/gateway"
)

// A gateway inside a program, with no device and no privileges. With Peers, the group reaches other sites.
func Example() {
	gw, err := gateway.Start(gateway.Config{
		CA: "testdata/v1/ca.crt", Cert: "testdata/v1/berlin.crt", Key: "testdata/v1/berlin.key",
		Mode: gateway.ModeUserspace, Listen: "127.0.0.1:0",
	})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = gw.Close() }()

	// Name no source to hear every sender.
	group := netip.MustParseAddrPort("232.1.2.3:5000")
	member, joinErr := gw.ListenGroup(group, netip.MustParseAddr("198.18.0.1"))
	sender, listenErr := gw.ListenPacket(netip.MustParseAddrPort("0.0.0.0:4000"))
	if joinErr != nil || listenErr != nil {
		log.Panic(joinErr, listenErr)
	}

	if _, err := sender.WriteTo([]byte("hello"), net.UDPAddrFromAddrPort(group)); err != nil {
		log.Panic(err)
	}
	buffer := make([]byte, 1500)
	n, from, err := member.ReadFrom(buffer)
	fmt.Printf("%s from %v %v\n", buffer[:n], from, err)
	// Output: hello from 198.18.0.1:4000 <nil>
}
