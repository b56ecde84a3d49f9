package site

import (
	"github.com/ibfgw/ibfgw/gateway/internal/site/membership"
	"github.com/ibfgw/ibfgw/gateway/internal/site/pim"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// class is what a packet is to the site.
type class int

const (
	classData       class = iota
	classMembership       // IGMP or MLD, for our routers
	classPIM
	classLinkOnly // other business of the link that it is on
)

const (
	protocolIGMP   = 2
	protocolUDP    = 17
	protocolICMPv6 = 58
	protocolEIGRP  = 88
	protocolOSPF   = 89
	protocolVRRP   = 112
)

func classify(flow *ibfproto.Flow, packet []byte) class {
	switch flow.Protocol {
	case protocolUDP:
		return classData
	case protocolIGMP:
		if flow.Source.Is4() {
			return classifyMembership(flow)
		}
	case pim.Protocol:
		return classPIM
	case protocolEIGRP, protocolOSPF, protocolVRRP:
		return classLinkOnly
	case protocolICMPv6:
		if class := classifyICMPv6(flow, packet); class != classData {
			return class
		}
	}
	if flow.Destination.IsLinkLocalMulticast() {
		return classLinkOnly // applications use UDP there, and the rest is the network's own
	}
	return classData
}

func classifyICMPv6(flow *ibfproto.Flow, packet []byte) class {
	const echoReply, firstMLD, lastMLDv1, mldV2Report, routerSolicitation = 129, 130, 132, 143, 152
	body, ok := membership.ICMPv6(packet)
	switch {
	case flow.Source.Is4(), !ok, body[0] <= echoReply: // errors, pings, and fragments of big ones
		return classData
	case firstMLD <= body[0] && body[0] <= lastMLDv1, body[0] == mldV2Report, body[0] == routerSolicitation:
		return classifyMembership(flow)
	}
	return classLinkOnly
}

// classifyMembership leaves out unicast, which the host may have routed to the device from anywhere.
// Its own applications never saw such a query, and would lose their groups for not answering.
func classifyMembership(flow *ibfproto.Flow) class {
	if flow.Destination.IsMulticast() {
		return classMembership
	}
	return classLinkOnly
}

func classOf(packet []byte) class {
	if flow, ok := ibfproto.ParseFlow(packet); ok {
		return classify(&flow, packet)
	}
	return classData
}
