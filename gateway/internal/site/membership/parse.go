package membership

import (
	"encoding/binary"
	"net/netip"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/ibfgw/ibfgw/gateway/internal/rawip"
)

// We read these messages ourselves: gVisor's parsers trust the lengths inside them.
const (
	protocolHopByHop    = 0
	protocolIGMP        = 2
	protocolRouting     = 43
	protocolICMPv6      = 58
	protocolDestination = 60

	igmpQuery    = 0x11
	igmpV1Report = 0x12
	igmpV2Report = 0x16
	igmpLeave    = 0x17
	igmpV3Report = 0x22

	mldQuery    = 130
	mldV1Report = 131
	mldDone     = 132
	mldV2Report = 143

	discoveryLen = 4  // a solicitation or a termination
	igmpLen      = 8  // an IGMPv2 message
	mldLen       = 24 // an MLDv1 message
)

// Parse reads an IP packet that holds IGMP or ICMPv6, and whose IP length has been checked.
// A sound packet of a type that does not concern us gives an empty message.
func Parse(packet []byte) (message Message, sound bool) {
	if header.IPVersion(packet) == header.IPv4Version {
		ip := header.IPv4(packet)
		if !ip.IsValid(len(packet)) || ip.More() || ip.FragmentOffset() != 0 || !ip.IsChecksumValid() {
			return message, false
		}
		body := ip.Payload()
		message.From = addressAt(packet[12:], 4)
		return message, len(body) >= discoveryLen && checksum.Checksum(body, 0) == 0xffff && message.parseIGMP(body)
	}

	body, ok := ICMPv6(packet)
	if !ok || icmpv6Sum(packet, body) != 0xffff {
		return message, false
	}
	message.From = addressAt(packet[8:], 16)
	// RFC 3810, sections 7.4 and 7.6: MLD never comes from beyond the link. Unlike the RFC, we take
	// reports from the unspecified address, since many TUN devices have no link-local one.
	onLink := header.IPv6(packet).HopLimit() == 1 && hasRouterAlert(packet) &&
		(message.From.IsLinkLocalUnicast() || message.From.IsUnspecified())
	switch {
	case !message.parseMLD(body):
		return message, false
	case message.Query != nil:
		// Hosts ignore any other query, and we would take their silence for a leave.
		return message, onLink && !message.From.IsUnspecified()
	}
	return message, onLink || message.Records == nil
}

// hasRouterAlert is for a packet that ICMPv6 has accepted.
func hasRouterAlert(packet []byte) bool {
	const pad1, routerAlert = 0, 5
	if packet[6] != protocolHopByHop {
		return false
	}
	extension := packet[header.IPv6MinimumSize:]
	for options := extension[2 : 8+8*int(extension[1])]; len(options) >= 2; {
		switch options[0] {
		case routerAlert:
			return true
		case pad1:
			options = options[1:]
		default:
			options = options[min(2+int(options[1]), len(options)):]
		}
	}
	return false
}

// ICMPv6 returns the ICMPv6 message in an IPv6 packet, if it has one and is no fragment.
func ICMPv6(packet []byte) ([]byte, bool) {
	if len(packet) < header.IPv6MinimumSize {
		return nil, false
	}
	next, body := packet[6], packet[header.IPv6MinimumSize:]
	for (next == protocolHopByHop || next == protocolRouting || next == protocolDestination) && len(body) >= 8 && len(body) >= 8+8*int(body[1]) {
		next, body = body[0], body[8+8*int(body[1]):]
	}
	return body, next == protocolICMPv6 && len(body) >= 4
}

func icmpv6Sum(packet, body []byte) uint16 {
	source, destination := rawip.Addresses(packet)
	return rawip.Header{From: source, To: destination, Protocol: protocolICMPv6}.Sum(body)
}

func (m *Message) parseIGMP(body []byte) bool {
	if m.Solicits = body[0] == igmpSolicitation; len(body) < igmpLen {
		return m.Solicits || body[0] == igmpTermination
	}
	group := addressAt(body[4:], 4)
	switch body[0] {
	case igmpQuery:
		tenths := int(body[1])
		if len(body) > igmpLen {
			tenths = decodeFloat(tenths, 4)
		} else if tenths == 0 {
			// RFC 3376, section 7.1. IGMPv1 has only general queries, whatever the group field holds.
			m.Query = &Query{MaxResponse: maxResponse, Version: NoLeave}
			return true
		}
		return m.parseQuery(group, time.Duration(tenths)*time.Second/10, body[igmpLen:])
	case igmpV1Report:
		return m.add(Record{Kind: IsExclude, Group: group, Version: NoLeave})
	case igmpV2Report:
		return m.add(Record{Kind: IsExclude, Group: group, Version: NoSources})
	case igmpLeave:
		return m.add(Record{Kind: ToInclude, Group: group, Version: NoSources})
	case igmpV3Report:
		return m.parseRecords(body, 4)
	}
	return true
}

func (m *Message) parseMLD(body []byte) bool {
	switch body[0] {
	case mldQuery:
		if len(body) < mldLen {
			return false
		}
		milliseconds := int(binary.BigEndian.Uint16(body[4:]))
		if len(body) > mldLen {
			milliseconds = decodeFloat(milliseconds, 12)
		}
		return m.parseQuery(addressAt(body[8:], 16), time.Duration(milliseconds)*time.Millisecond, body[mldLen:])
	case icmpv6Solicitation:
		m.Solicits = true
	case mldV1Report:
		return len(body) >= mldLen && m.add(Record{Kind: IsExclude, Group: addressAt(body[8:], 16), Version: NoSources})
	case mldDone:
		return len(body) >= mldLen && m.add(Record{Kind: ToInclude, Group: addressAt(body[8:], 16), Version: NoSources})
	case mldV2Report:
		return len(body) >= 8 && m.parseRecords(body, 16)
	}
	return true
}

// parseQuery reads what the newest versions append to the older query, which is alike in both.
func (m *Message) parseQuery(group netip.Addr, maxResponse time.Duration, tail []byte) (ok bool) {
	m.Query = &Query{MaxResponse: maxResponse}
	if !group.IsUnspecified() {
		m.Query.Group = group
	}
	if len(tail) < 4 {
		m.Query.Version = NoSources
		return len(tail) == 0 // RFC 3376, section 7.1: a length between the versions is neither
	}
	m.Query.Suppress, m.Query.Robustness = tail[0]&0x08 != 0, int(tail[0]&0x07)
	m.Query.Interval = time.Duration(decodeFloat(int(tail[1]), 4)) * time.Second
	m.Query.Sources, ok = addressesAt(tail[4:], int(binary.BigEndian.Uint16(tail[2:])), group.BitLen()/8)
	return ok
}

// parseRecords reads a report of IGMPv3 or MLDv2, which differ only in the size of an address.
func (m *Message) parseRecords(body []byte, size int) bool {
	rest := body[8:]
	for range binary.BigEndian.Uint16(body[6:]) {
		if len(rest) < 4+size {
			return false
		}
		count := int(binary.BigEndian.Uint16(rest[2:]))
		length := 4 + size + count*size + 4*int(rest[1])
		if len(rest) < length {
			return false
		}
		record := Record{Kind: RecordKind(rest[0]), Group: addressAt(rest[4:], size)}
		record.Sources, _ = addressesAt(rest[4+size:], count, size)
		// Section 4.2.12: unknown kinds are ignored.
		if IsInclude <= record.Kind && record.Kind <= Block && !m.add(record) {
			return false
		}
		rest = rest[length:]
	}
	return true
}

func (m *Message) add(record Record) bool {
	m.Records = append(m.Records, record)
	return record.Group.IsMulticast() && !record.Group.Is4In6()
}

func addressAt(b []byte, size int) netip.Addr {
	address, _ := netip.AddrFromSlice(b[:size])
	return address
}

func addressesAt(b []byte, count, size int) (addresses []netip.Addr, ok bool) {
	if len(b) < count*size {
		return nil, false
	}
	for i := range count {
		addresses = append(addresses, addressAt(b[i*size:], size))
	}
	return addresses, true
}

// decodeFloat reads the codes of RFC 3376, section 4.1.1 and RFC 3810, section 5.1.3:
// with the top bit set, three bits of exponent precede the mantissa.
func decodeFloat(code, mantissaBits int) int {
	if code>>(mantissaBits+3) == 0 {
		return code
	}
	mantissa, exponent := code&(1<<mantissaBits-1), code>>mantissaBits&7
	return (mantissa | 1<<mantissaBits) << (exponent + 3)
}
