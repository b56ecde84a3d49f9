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
	// About UDP: something has come just now; and nothing comes, although you call.
	fresh, missing bool

	largest   uint16 // the biggest datagram from you since my last probe
	keyNumber uint32 // your newest key that I have seen in use
	sent      time.Duration
	echo      time.Duration // your last probe's sent, plus the time since it came; zero if none did
	tally     tally
}

const probeLen = 24

func (p *probe) flags() [5]*bool {
	return [...]*bool{&p.hearing[UDP], &p.urgent, &p.joined, &p.joinedArrived, &p.hasTally}
}

func (p *probe) moreFlags() [5]*bool {
	return [5]*bool{&p.hearing[Detour], &p.hearing[Stream], &p.fresh, &p.missing}
}

func pack(flags [5]*bool) (b byte) {
	for bit, set := range flags {
		if set != nil && *set {
			b |= 1 << bit
		}
	}
	return b
}

func unpack(b byte, flags [5]*bool) {
	for bit, set := range flags {
		if set != nil {
			*set = b&(1<<bit) != 0
		}
	}
}

// appendTo pads the probe to at least size bytes.
func (p *probe) appendTo(b []byte, size int) []byte {
	order, end := binary.BigEndian, len(b)+size
	b = order.AppendUint32(order.AppendUint16(append(b, contentProbe, pack(p.flags())), p.largest), p.keyNumber)
	b = order.AppendUint64(order.AppendUint64(b, uint64(p.sent)), uint64(p.echo))
	if p.hasTally {
		b = append(p.tally.appendTo(b), pack(p.moreFlags()))
	}
	return append(b, make([]byte, max(end-len(b), 0))...)
}

func parseProbe(b []byte) (p probe, ok bool) {
	if len(b) < probeLen {
		return p, false
	}
	unpack(b[1], p.flags())
	order := binary.BigEndian
	p.largest, p.keyNumber = order.Uint16(b[2:]), order.Uint32(b[4:])
	p.sent, p.echo = time.Duration(order.Uint64(b[8:])), time.Duration(order.Uint64(b[16:]))
	if !p.hasTally {
		return p, true
	}
	v := varints{rest: b[probeLen:]}
	if p.tally = readTally(&v, p.sent); len(v.rest) > 0 {
		unpack(v.rest[0], p.moreFlags())
	}
	return p, !v.broken
}
