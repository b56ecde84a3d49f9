// Package envelope is the IP packet in which one link's sealed datagram takes a detour through other gateways.
//
// It is a packet like any other to them, whatever their release: from a link-local address to a link-local
// group, which any origin may send. No site can send one, since only UDP leaves a site for such groups.
package envelope

import (
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// Kind says what an envelope holds.
type Kind int

// A probe is no more traffic on the links that it crosses than their own probes are.
const (
	None Kind = iota // the packet is no envelope
	Data
	Probe
)

// protocol is the other one of RFC 3692's two for experiments.
const protocol = 253

var groups = [...]netip.Addr{Data: netip.MustParseAddr("ff02::1bf0"), Probe: netip.MustParseAddr("ff02::1bf1")}

// Flow returns the flow of a gateway's envelopes.
func Flow(from ibfproto.GatewayID, kind Kind) ibfproto.Flow {
	source := [16]byte{0xfe, 0x80}
	*(*[6]byte)(source[10:]) = from.Bytes()
	return ibfproto.Flow{Source: netip.AddrFrom16(source), Destination: groups[kind], Protocol: protocol}
}

// Append appends an envelope that has no shim yet.
func Append(dst []byte, flow ibfproto.Flow, class uint8, datagram []byte) []byte {
	start := len(dst)
	dst = append(dst, make([]byte, header.IPv6MinimumSize)...)
	header.IPv6(dst[start:]).Encode(&header.IPv6Fields{
		TrafficClass: class, PayloadLength: uint16(len(datagram)), TransportProtocol: protocol, HopLimit: 1,
		SrcAddr: tcpip.AddrFrom16(flow.Source.As16()), DstAddr: tcpip.AddrFrom16(flow.Destination.As16()),
	})
	return append(dst, datagram...)
}

// KindOf looks at a packet that has its shim.
func KindOf(packet []byte) Kind {
	const destination, displaced = 24, header.IPv6MinimumSize + 1
	if len(packet) <= displaced || packet[0]>>4 != header.IPv6Version || packet[displaced] != protocol {
		return None
	}
	switch netip.AddrFrom16([16]byte(packet[destination:])) {
	case groups[Data]:
		return Data
	case groups[Probe]:
		return Probe
	}
	return None
}

// Content returns the datagram in an envelope that has this shim.
func Content(packet []byte, shim ibfproto.Shim) []byte {
	return packet[header.IPv6MinimumSize+len(shim):]
}
