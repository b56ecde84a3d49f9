package membership

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/rawip"
)

var allHosts4, allHosts6 = netip.MustParseAddr("224.0.0.1"), netip.MustParseAddr("ff02::1")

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

func pick[T netip.Addr | byte](family netip.Addr, v4, v6 T) T {
	if family.Is4() {
		return v4
	}
	return v6
}

// envelop adds the checksum, and an IP header with a TTL of 1 and the router alert option.
func envelop(from, to netip.Addr, body []byte) []byte {
	return rawip.Header{From: from, To: to, Protocol: pick[byte](from, protocolIGMP, protocolICMPv6), HopLimit: 1, RouterAlert: true}.Wrap(body)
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
