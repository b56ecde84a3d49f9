package channel

import (
	"encoding/binary"
	"time"
)

// probe is the datagram by which each end shows that it lives, and reports what it receives.
// Zeros may follow it, to test a path's MTU.
//
//	content (1), flags (1), largest (2), key number (4), sent (8), echo (8), and perhaps a tally
type probe struct {
	hearing bool // your datagrams reach me
	urgent  bool // answer at once
	// The two flags that test UDP segmentation offload; see mtuSearch.joined.
	joined, joinedArrived bool
	hasTally              bool

	largest   uint16 // the biggest datagram from you since my last probe
	keyNumber uint32 // your newest key that I have seen in use
	sent      time.Duration
	echo      time.Duration // your last probe's sent, plus the time since it came; zero if none did
	tally     tally
}

const probeLen = 24

func (p *probe) flags() [5]*bool {
	return [...]*bool{&p.hearing, &p.urgent, &p.joined, &p.joinedArrived, &p.hasTally}
}

// appendTo pads the probe to at least size bytes.
func (p *probe) appendTo(b []byte, size int) []byte {
	var flags byte
	for bit, set := range p.flags() {
		if *set {
			flags |= 1 << bit
		}
	}
	order, end := binary.BigEndian, len(b)+size
	b = order.AppendUint32(order.AppendUint16(append(b, contentProbe, flags), p.largest), p.keyNumber)
	b = order.AppendUint64(order.AppendUint64(b, uint64(p.sent)), uint64(p.echo))
	if p.hasTally {
		b = p.tally.appendTo(b)
	}
	return append(b, make([]byte, max(end-len(b), 0))...)
}

func parseProbe(b []byte) (p probe, ok bool) {
	if len(b) < probeLen {
		return p, false
	}
	for bit, set := range p.flags() {
		*set = b[1]&(1<<bit) != 0
	}
	order := binary.BigEndian
	p.largest, p.keyNumber = order.Uint16(b[2:]), order.Uint32(b[4:])
	p.sent, p.echo = time.Duration(order.Uint64(b[8:])), time.Duration(order.Uint64(b[16:]))
	if !p.hasTally {
		return p, true
	}
	p.tally, ok = parseTally(b[probeLen:], p.sent)
	return p, ok
}
