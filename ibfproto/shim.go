package ibfproto

import (
	"encoding/binary"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

// Shim is the header that steers a packet. Its methods need a sound one,
// as [ParseShim], [Parse] and [Encoder.Encode] return.
//
//	 0               1               2               3
//	+-------+-------+---------------+---------------+---------------+
//	|version| flags | next protocol |   hop limit   |   flow tag    |
//	+-------+-------+---------------+---------------+---------------+
//	|                            origin                             |
//	+                               +-------+-----------------------+
//	|                               |  gen  |        period         |
//	+---------------+---+-----------+-------+-------+---+-----------+
//	|  route words  |k-3| candidate |  cred. words  |k-3| candidate |
//	+---------------+---+-----------+---------------+---+-----------+
//	| route filter, credential filter, [trail's shape and filter]   |
//	| [number]                                                      |
type Shim []byte

const (
	// Version is the shim format that this package reads and writes.
	Version = 1
	// FixedLen is the size of a shim without its filters.
	FixedLen = 16
)

const (
	offsetNextProtocol = 1
	offsetHopLimit     = 2
	offsetFlowTag      = 3
	offsetOrigin       = 4
	offsetEpoch        = 10
	offsetRoute        = 12
	offsetCredential   = 14

	flagTrail     = 0x01
	flagDeletable = 0x02
	flagNumbered  = 0x04
	flagsUnknown  = 0x08
)

// ParseShim returns the shim at the start of b, without copying it.
func ParseShim(b []byte) (Shim, Drop) {
	if len(b) > 0 && (b[0]>>4 != Version || b[0]&flagsUnknown != 0) {
		return nil, DropUnknownVersion
	}
	if len(b) < FixedLen || b[offsetRoute] == 0 || b[offsetCredential] == 0 {
		return nil, DropMalformed
	}
	shim := Shim(b)
	length := shim.trailOffset()
	if shim.hasTrail() {
		if len(b) <= length || b[length] == 0 {
			return nil, DropMalformed
		}
		length += shapeLen + wordLen*int(b[length])
	}
	if shim.Numbered() {
		length += numberLen
	}
	if len(b) < length {
		return nil, DropMalformed
	}
	return shim[:length:length], Accept
}

// Origin returns the gateway that claims to have made the shim.
func (s Shim) Origin() GatewayID { return GatewayID(binary.BigEndian.Uint64(s[offsetOrigin:]) >> 16) }

// NextProtocol returns the protocol number that the shim displaced from the IP header.
func (s Shim) NextProtocol() uint8 { return s[offsetNextProtocol] }

// HopLimit returns how many more gateways may accept the packet.
func (s Shim) HopLimit() int { return int(s[offsetHopLimit]) }

// Route returns the filter that holds the tree's edges and the gateways that deliver.
func (s Shim) Route() Section { return s.section(offsetRoute, FixedLen, s[0]&flagDeletable != 0) }

// Credential returns the filter that holds each gateway's credential.
func (s Shim) Credential() Section {
	return s.section(offsetCredential, FixedLen+wordLen*int(s[offsetRoute]), false)
}

// Trail returns the filter in which the packet records the links that it crosses, if it has one.
func (s Shim) Trail() (Section, bool) {
	if !s.hasTrail() {
		return Section{}, false
	}
	offset := s.trailOffset()
	return s.section(offset, offset+shapeLen, false), true
}

func (s Shim) hasTrail() bool { return s[0]&flagTrail != 0 }
func (s Shim) stamp() uint16  { return binary.BigEndian.Uint16(s[offsetEpoch:]) }

func (s Shim) trailOffset() int {
	return FixedLen + wordLen*(int(s[offsetRoute])+int(s[offsetCredential]))
}

func (s Shim) section(shapeOffset, bitsOffset int, deletable bool) Section {
	words, choice := s[shapeOffset], s[shapeOffset+1]
	return Section{
		K:         minK + int(choice>>candidateBits),
		Candidate: int(choice % candidates),
		Bits:      s[bitsOffset : bitsOffset+wordLen*int(words)],
		deletable: deletable,
	}
}

// Section is one of a shim's filters.
type Section struct {
	K         int    // bits for each element
	Candidate int    // which of each element's 64 footprints is in use
	Bits      []byte // a view into the shim; a multiple of 32 bits

	deletable bool // a route filter only; an eighth of its bits then map its regions
}

const (
	shapeLen      = 2 // a filter's size, k and candidate
	wordLen       = 4
	maxWords      = 255
	minK          = 3
	maxK          = bloom.MaxDigestK
	candidateBits = 6
	candidates    = 1 << candidateBits

	largestFilter = maxWords * wordLen
	largestShim   = FixedLen + shapeLen + 3*largestFilter + numberLen
)

// Filter returns the bits that elements use, without copying them.
func (s Section) Filter() bloom.Filter {
	m := 8 * len(s.Bits)
	return bloom.View(s.Bits, m-regionsOf(m, s.deletable))
}

func (s Section) asRoute() bloom.Deletable {
	m := 8 * len(s.Bits)
	return bloom.ViewDeletable(s.Bits, m, regionsOf(m, s.deletable))
}

func regionsOf(m int, deletable bool) int {
	if deletable {
		return m / 8
	}
	return 0
}

func (s Section) appendShape(b []byte) []byte {
	return append(b, byte(len(s.Bits)/wordLen), byte((s.K-minK)<<candidateBits|s.Candidate))
}

// shimFields is everything that the origin decides about a shim.
type shimFields struct {
	origin            GatewayID
	stamp             uint16
	hopLimit, flowTag uint8
	route, credential Section
	trail             Section // absent if it has no bits
	numbered          bool
}

// marshal leaves the next protocol to Insert, which sees the packet.
func (f *shimFields) marshal() Shim {
	b := make([]byte, 0, FixedLen+len(f.route.Bits)+len(f.credential.Bits)+shapeLen+len(f.trail.Bits)+numberLen)
	origin := f.origin.Bytes()
	b = append(append(b, Version<<4, 0, f.hopLimit, f.flowTag), origin[:]...)
	b = binary.BigEndian.AppendUint16(b, f.stamp)
	b = f.credential.appendShape(f.route.appendShape(b))
	b = append(append(b, f.route.Bits...), f.credential.Bits...)
	if f.route.deletable {
		b[0] |= flagDeletable
	}
	if len(f.trail.Bits) > 0 {
		b[0] |= flagTrail
		b = append(f.trail.appendShape(b), f.trail.Bits...)
	}
	if f.numbered {
		b[0] |= flagNumbered
		b = append(b, make([]byte, numberLen)...)
	}
	return b
}
