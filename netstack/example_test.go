package netstack_test

import (
	"fmt"
	"log"
	"net"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/ethernet"
	"gvisor.dev/gvisor/pkg/tcpip/link/pipe"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/netstack"
)

// sizeLimit is a stage of our own: it holds back big packets.
type sizeLimit int

func (sizeLimit) Name() string { return "size_limit" }

func (limit sizeLimit) Handle(packet *netstack.Packet, next func(*netstack.Packet)) {
	if len(packet.Bytes) <= int(limit) {
		next(packet)
	}
}

// Two gVisor stacks on one Ethernet, with keys and a tree that the program supplies.
func ExampleWrap() {
	alice, bob := ibfproto.IDOf("alice"), ibfproto.IDOf("bob")
	key := ibfproto.NewPairKey([]byte("sixteen or more random bytes that the two share"))
	alicesEnd, bobsEnd := pipe.New(netstack.LinkAddress(alice), netstack.LinkAddress(bob), 1500)

	// The origin needs a tree for each flow.
	origin := netstack.Wrap(ethernet.New(alicesEnd), netstack.Config{})
	origin.SetRoutes(netstack.Routes{Tree: func(ibfproto.Flow) *ibfproto.Tree {
		return &ibfproto.Tree{Origin: alice, Nodes: []ibfproto.Node{
			{ID: bob, Parent: alice, Deliver: true, Key: key, Neighbours: []ibfproto.GatewayID{alice}},
		}}
	}})

	// A hop needs only its neighbours, and a key for each origin.
	hop := netstack.Wrap(ethernet.New(bobsEnd), netstack.Config{
		Stages:  []netstack.Stage{sizeLimit(200)},
		Dropped: func(reason ibfproto.Drop, _ ibfproto.GatewayID) { fmt.Println("dropped:", reason) },
	})
	hop.SetRoutes(netstack.Routes{Hop: &ibfproto.Hop{
		Self: bob, Neighbours: []ibfproto.GatewayID{alice},
		Origins: map[ibfproto.GatewayID]*ibfproto.Origin{
			alice: {Key: key, Sources: []netip.Prefix{netip.MustParsePrefix("198.18.0.1/32")}},
		},
	}})

	sender, stopSender := hostOn(origin, 1)
	defer stopSender()
	receiver, stopReceiver := hostOn(hop, 2)
	defer stopReceiver()

	for _, payload := range [][]byte{make([]byte, 1000), []byte("hello")} {
		if _, err := sender.WriteTo(payload, group); err != nil {
			log.Print(err)
		}
	}
	buffer := make([]byte, 1500)
	n, from, err := receiver.ReadFrom(buffer)
	fmt.Printf("%s from %v %v\n", buffer[:n], from, err)
	// Output:
	// dropped: size_limit
	// hello from 198.18.0.1:5000 <nil>
}

var group = &net.UDPAddr{IP: net.IP{239, 1, 2, 3}, Port: 5000}

// hostOn is plain gVisor: a stack at 198.18.0.n that has joined the group, and a socket on it.
func hostOn(link stack.LinkEndpoint, n byte) (conn net.PacketConn, stop func()) {
	s := stack.New(stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{ipv4.NewProtocol},
		TransportProtocols: []stack.TransportProtocolFactory{udp.NewProtocol},
	})
	address := tcpip.ProtocolAddress{Protocol: ipv4.ProtocolNumber, AddressWithPrefix: tcpip.AddrFrom4([4]byte{198, 18, 0, n}).WithPrefix()}
	for _, err := range []tcpip.Error{
		s.CreateNIC(1, link),
		s.AddProtocolAddress(1, address, stack.AddressProperties{}),
		s.JoinGroup(ipv4.ProtocolNumber, 1, tcpip.AddrFromSlice(group.IP)),
	} {
		if err != nil {
			log.Fatal(err)
		}
	}
	s.SetRouteTable([]tcpip.Route{{Destination: header.IPv4EmptySubnet, NIC: 1}})
	conn, err := gonet.DialUDP(s, &tcpip.FullAddress{Port: uint16(group.Port)}, nil, ipv4.ProtocolNumber)
	if err != nil {
		log.Fatal(err)
	}
	return conn, s.Destroy
}
