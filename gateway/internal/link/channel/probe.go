package channel

import (
	"encoding/binary"
	"time"
)

// probe is the datagram by which each end shows that it lives, and reports what it receives.
// Zeros may follow it, to test a path's MTU.
//
//	content (1), flags (1), largest (2), key number (4), sent (8), echo (8), and perhaps a tally and more flags (1)
type probe struct {
	hearing [Carriers]bool // your datagrams reach me by each
	urgent  bool           // answer at once
	// The two flags that test UDP segmentation offload; see mtuSearch.joined.
	joined, joinedArrived bool
	hasTally              bool
	fresh                 [Carriers]bool // something has come by each just now
	missing               bool           // nothing comes by UDP, although you call

	largest   uint16 // the biggest datagram from you since my last probe
	keyNumber uint32 // your newest key that I have seen in use
	sent      time.Duration
	echo      time.Duration // your last probe's sent, plus the time since it came; zero if none did
	tally     tally
}

const probeLen = 24

// flags are the bits of a byte, from the lowest.
type flags [8]*bool

func (p *probe) flags() flags {
	return flags{&p.hearing[UDP], &p.urgent, &p.joined, &p.joinedArrived, &p.hasTally}
}

func (p *probe) moreFlags() flags {
	return flags{&p.hearing[Detour], &p.hearing[Stream], &p.missing, &p.fresh[UDP], &p.fresh[Detour], &p.fresh[Stream]}
}

func packFlags(flags flags) (b byte) {
	for bit, set := range flags {
		if set != nil && *set {
			b |= 1 << bit
		}
	}
	return b
}

func unpackFlags(b byte, flags flags) {
	for bit, set := range flags {
		if set != nil {
			*set = b&(1<<bit) != 0
		}
	}
}

// appendTo pads the probe to at least size bytes.
func (p *probe) appendTo(b []byte, size int) []byte {
	order, end := binary.BigEndian, len(b)+size
	b = order.AppendUint32(order.AppendUint16(append(b, contentProbe, packFlags(p.flags())), p.largest), p.keyNumber)
	b = order.AppendUint64(order.AppendUint64(b, uint64(p.sent)), uint64(p.echo))
	if p.hasTally {
		b = append(p.tally.appendTo(b), packFlags(p.moreFlags()))
	}
	return append(b, make([]byte, max(end-len(b), 0))...)
}

func parseProbe(b []byte) (p probe, ok bool) {
	if len(b) < probeLen {
		return p, false
	}
	unpackFlags(b[1], p.flags())
	order := binary.BigEndian
	p.largest, p.keyNumber = order.Uint16(b[2:]), order.Uint32(b[4:])
	p.sent, p.echo = time.Duration(order.Uint64(b[8:])), time.Duration(order.Uint64(b[16:]))
	if !p.hasTally {
		return p, true
	}
	v := varints{rest: b[probeLen:]}
	if p.tally = readTally(&v, p.sent); len(v.rest) > 0 {
		unpackFlags(v.rest[0], p.moreFlags())
	}
	return p, !v.broken
}
