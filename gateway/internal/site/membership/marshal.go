package membership

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

var (
	allHosts4, allHosts6       = netip.MustParseAddr("224.0.0.1"), netip.MustParseAddr("ff02::1")
	allSnoopers4, allSnoopers6 = netip.MustParseAddr("224.0.0.106"), netip.MustParseAddr("ff02::6a")
)

// maxQuerySources keeps a query within 1280 bytes.
const maxQuerySources = 64

// Marshal returns the query as an IGMP or MLD packet, by the family of from.
// Older hosts read the start of a current query, and answer in their own version.
func (q Query) Marshal(from netip.Addr) []byte {
	to, group := q.Group, q.Group.AsSlice()
	if !to.IsValid() {
		to, group = pick(from, allHosts4, allHosts6), make([]byte, from.BitLen()/8)
	}
	if q.Version == NoLeave {
		q.MaxResponse = 0 // which is what marks IGMPv1
	}
	var body []byte
	if from.Is4() {
		body = []byte{igmpQuery, byte(encodeFloat(int(q.MaxResponse*10/time.Second), 4)), 0, 0}
	} else {
		code := encodeFloat(int(q.MaxResponse.Milliseconds()), 12)
		body = []byte{mldQuery, 0, 0, 0, byte(code >> 8), byte(code), 0, 0}
	}
	if body = append(body, group...); q.Version != Current {
		return envelop(from, to, body)
	}
	flags := byte(q.Robustness)
	if q.Suppress {
		flags |= 0x08
	}
	body = append(body, flags, byte(encodeFloat(int(q.Interval/time.Second), 4)))
	body = binary.BigEndian.AppendUint16(body, uint16(len(q.Sources)))
	for _, source := range q.Sources {
		body = append(body, source.AsSlice()...)
	}
	return envelop(from, to, body)
}

// AdvertisementInterval is how often a router should send an Advertisement.
const AdvertisementInterval = 20 * time.Second

// Advertisement returns the packet that asks snooping switches for all multicast (RFC 4286).
// Without it they send a router that is not the querier neither data nor reports.
func Advertisement(from netip.Addr, queryInterval time.Duration) []byte {
	const igmpAdvertisement, icmpv6Advertisement = 0x30, 151
	body := []byte{pick[byte](from, igmpAdvertisement, icmpv6Advertisement), byte(AdvertisementInterval / time.Second), 0, 0}
	body = binary.BigEndian.AppendUint16(body, uint16(queryInterval/time.Second))
	body = binary.BigEndian.AppendUint16(body, defaultRobustness)
	return envelop(from, pick(from, allSnoopers4, allSnoopers6), body)
}

func pick[T netip.Addr | byte](family netip.Addr, v4, v6 T) T {
	if family.Is4() {
		return v4
	}
	return v6
}

// envelop adds the checksum, and an IP header with a TTL of 1 and the router alert option.
func envelop(from, to netip.Addr, body []byte) []byte {
	source, destination := tcpip.AddrFromSlice(from.AsSlice()), tcpip.AddrFromSlice(to.AsSlice())
	if from.Is4() {
		const internetworkControl = 0xc0
		ip := make(header.IPv4, header.IPv4MinimumSize+4)
		ip.Encode(&header.IPv4Fields{
			TOS: internetworkControl, TotalLength: uint16(len(ip) + len(body)), TTL: 1, Protocol: protocolIGMP,
			SrcAddr: source, DstAddr: destination, Options: header.IPv4OptionsSerializer{&header.IPv4SerializableRouterAlertOption{}},
		})
		ip.SetChecksum(^ip.CalculateChecksum())
		binary.BigEndian.PutUint16(body[2:], ^checksum.Checksum(body, 0))
		return slices.Concat([]byte(ip), body)
	}
	options := header.IPv6ExtHdrSerializer{header.IPv6SerializableHopByHopExtHdr{&header.IPv6RouterAlertOption{Value: header.IPv6RouterAlertMLD}}}
	ip := make(header.IPv6, header.IPv6MinimumSize+options.Length())
	ip.Encode(&header.IPv6Fields{
		PayloadLength: uint16(options.Length() + len(body)), TransportProtocol: protocolICMPv6, HopLimit: 1,
		SrcAddr: source, DstAddr: destination, ExtensionHeaders: options,
	})
	binary.BigEndian.PutUint16(body[2:], ^icmpv6Sum(ip, body))
	return slices.Concat([]byte(ip), body)
}

// encodeFloat is the inverse of decodeFloat. It rounds down.
func encodeFloat(value, mantissaBits int) int {
	if value>>(mantissaBits+3) == 0 {
		return value
	}
	exponent := 0
	for exponent < 7 && value>>(exponent+3) >= 2<<mantissaBits {
		exponent++
	}
	mantissa := min(value>>(exponent+3), 2<<mantissaBits-1) - 1<<mantissaBits
	return (8|exponent)<<mantissaBits | mantissa
}
