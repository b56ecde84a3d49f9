package pim

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/rawip"
)

// Protocol is PIM's number in IP.
const Protocol = 103

// The formats of section 4.9.
const (
	version = 2

	typeHello     = 0
	typeJoinPrune = 3

	optionHoldTime   = 1
	optionPriority   = 19
	optionGeneration = 20
	optionAddresses  = 24

	familyIPv4, familyIPv6 = 1, 2

	flagWildcard, flagSharedTree = 0x02, 0x01

	forever = 0xffff * time.Second
)

var allRouters4, allRouters6 = netip.MustParseAddr("224.0.0.13"), netip.MustParseAddr("ff02::d")

// Message is a hello, a join/prune message, or with neither, one that does not concern us.
type Message struct {
	From      netip.Addr
	Hello     *Hello
	JoinPrune *JoinPrune
}

// Hello is a router's word that it is on the link.
type Hello struct {
	HoldTime   time.Duration // zero as it leaves
	Generation uint32        // changes when it restarts
	Addresses  []netip.Addr  // its others on the link
}

// JoinPrune tells one router what the sender wants through it.
type JoinPrune struct {
	Upstream      netip.Addr
	HoldTime      time.Duration
	Joins, Prunes []Channel
	// SharedTrees are the groups that it joins for any source.
	SharedTrees []netip.Addr
}

// Channel is one source of one group.
type Channel struct{ Source, Group netip.Addr }

// Parse reads an IP packet that holds PIM, and has passed ibfproto.ParseFlow.
func Parse(packet []byte) (message Message, sound bool) {
	payload := rawip.PayloadOf(packet)
	from, to := rawip.Addresses(packet)
	body := payload.Bytes
	if payload.Fragment || len(body) < 4 || (rawip.Header{From: from, To: to, Protocol: Protocol}).Sum(body) != 0xffff {
		return message, false
	}
	// Routers do not forward these groups, so the sender is on the link.
	if message.From = from; body[0]>>4 != version || to != allRouters(from) {
		return message, true
	}
	r := reader{rest: body[4:], size: from.BitLen() / 8}
	switch body[0] & 0x0f {
	case typeHello:
		message.Hello = r.hello()
	case typeJoinPrune:
		message.JoinPrune = r.joinPrune()
	}
	return message, !r.broken
}

func allRouters(family netip.Addr) netip.Addr {
	if family.Is4() {
		return allRouters4
	}
	return allRouters6
}

// reader yields zeros once it has run out, and notes that.
type reader struct {
	rest   []byte
	size   int // of the packet's addresses
	broken bool
}

func (r *reader) take(n int) []byte {
	if r.broken = r.broken || n > len(r.rest); r.broken {
		return make([]byte, n)
	}
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *reader) number() int { return int(binary.BigEndian.Uint16(r.take(2))) }

func (r *reader) seconds() time.Duration { return time.Duration(r.number()) * time.Second }

// address reads an encoded address of the packet's family, with the bytes that precede it.
func (r *reader) address(extra int) (address netip.Addr, before []byte) {
	encoding, before := r.take(2), r.take(extra)
	address, _ = netip.AddrFromSlice(r.take(r.size))
	r.broken = r.broken || encoding[0] != familyOf(address) || encoding[1] != 0
	return address, before
}

func familyOf(address netip.Addr) byte {
	if address.Is4() {
		return familyIPv4
	}
	return familyIPv6
}

func (r *reader) hello() *Hello {
	hello := &Hello{HoldTime: helloHold}
	for len(r.rest) > 0 && !r.broken {
		kind := r.number()
		value := reader{rest: r.take(r.number()), size: r.size}
		switch kind {
		case optionHoldTime:
			hello.HoldTime = value.seconds()
		case optionGeneration:
			hello.Generation = binary.BigEndian.Uint32(value.take(4))
		case optionAddresses:
			// A list may go on in the other family (RFC 5549), which is no damage.
			for list := value; len(list.rest) > 0 && !list.broken; {
				if address, _ := list.address(0); !list.broken {
					hello.Addresses = append(hello.Addresses, address)
				}
			}
		}
		r.broken = r.broken || value.broken
	}
	return hello
}

func (r *reader) joinPrune() *JoinPrune {
	m := new(JoinPrune)
	m.Upstream, _ = r.address(0)
	groups := r.take(2)[1]
	m.HoldTime = r.seconds()
	for range groups {
		group, groupMask := r.address(2)
		joins, prunes := r.number(), r.number()
		for i := 0; i < joins+prunes && !r.broken; i++ {
			source, flagsAndMask := r.address(2)
			switch flags := flagsAndMask[0]; {
			case !group.IsMulticast() || group.Is4In6() || int(groupMask[1]) != group.BitLen() || int(flagsAndMask[1]) != source.BitLen():
			case flags&flagWildcard != 0 && i < joins:
				m.SharedTrees = append(m.SharedTrees, group)
			case flags&(flagWildcard|flagSharedTree) != 0:
			case i < joins:
				m.Joins = append(m.Joins, Channel{source, group})
			default:
				m.Prunes = append(m.Prunes, Channel{source, group})
			}
		}
	}
	return m
}

// Marshal returns the hello as a packet. It has the lowest priority, since we could not do a designated router's work.
func (h Hello) Marshal(from netip.Addr) []byte {
	order, body := binary.BigEndian, []byte{version<<4 | typeHello, 0, 0, 0}
	add := func(kind uint16, value []byte) {
		body = append(order.AppendUint16(order.AppendUint16(body, kind), uint16(len(value))), value...)
	}
	add(optionHoldTime, order.AppendUint16(nil, uint16(h.HoldTime/time.Second)))
	add(optionPriority, order.AppendUint32(nil, 0))
	add(optionGeneration, order.AppendUint32(nil, h.Generation))
	var list []byte
	for _, address := range h.Addresses[:min(len(h.Addresses), maxAddresses)] {
		list = append(append(list, familyOf(address), 0), address.AsSlice()...)
	}
	if len(list) > 0 {
		add(optionAddresses, list)
	}
	return rawip.Header{From: from, To: allRouters(from), Protocol: Protocol, HopLimit: 1}.Wrap(body)
}
