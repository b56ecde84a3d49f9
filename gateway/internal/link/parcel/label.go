package parcel

import (
	"encoding/binary"
	"hash/maphash"
	"sync"

	"github.com/ibfgw/ibfgw/gateway/internal/envelope"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/fragment"
)

// Label is what queues and repair need to know about a packet.
type Label struct {
	// Flow is a hash of the 5-tuple. Fragments have that of their datagram.
	Flow uint32
	// DSCP is from 0 to 63. ECN stays inside the packet: nothing would carry a mark back in.
	DSCP      uint8
	Multicast bool // or broadcast
	// Envelope is set for another link's datagram on its detour. That link repairs it, so it does not count as multicast.
	Envelope bool
	// Continues is set for a fragment other than the first, which is of no use without that.
	Continues bool
}

// Labeller labels packets that have shims. It is safe for concurrent use.
type Labeller struct {
	seed maphash.Seed // secret, so that nobody can aim at another's flow

	// Only a first fragment shows the ports. The others find them here, by their datagram.
	mu           sync.Mutex
	newer, older map[uint64]uint32
}

// rememberedDatagrams is how many other fragmented datagrams may pass between two fragments of one.
const rememberedDatagrams = 8192

// NewLabeller returns a labeller with a seed of its own.
func NewLabeller() *Labeller {
	return &Labeller{seed: maphash.MakeSeed(), newer: map[uint64]uint32{}, older: map[uint64]uint32{}}
}

// Label returns the zero label for a packet that is not sound.
func (l *Labeller) Label(packet []byte) Label {
	shim, flow, drop := ibfproto.Parse(packet)
	if drop != ibfproto.Accept {
		return Label{}
	}
	label := Label{Flow: l.hash(&flow), DSCP: packet[1] >> 2, Multicast: interest.GroupOf(&flow).IsValid()}
	if flow.Source.Is6() {
		label.DSCP = packet[0]&0x0f<<2 | packet[1]>>6
	}
	if flow.DestinationPort != 0 {
		return label
	}
	if envelope.KindOf(packet) != envelope.None {
		label.Envelope, label.Multicast = true, false
	} else if f, is := fragment.Of(packet, shim); is {
		label.Flow, label.Continues = l.flowOfFragment(f, flow, label.Flow), !f.First
	}
	return label
}

func (l *Labeller) hash(flow *ibfproto.Flow) uint32 {
	var b [2*16 + 5]byte
	*(*[16]byte)(b[:]), *(*[16]byte)(b[16:]), b[32] = flow.Source.As16(), flow.Destination.As16(), flow.Protocol
	binary.BigEndian.PutUint32(b[33:], uint32(flow.SourcePort)<<16|uint32(flow.DestinationPort))
	return uint32(maphash.Bytes(l.seed, b[:]))
}

// flowOfFragment falls back on the last flow between the same hosts, for a sender that begins with the last fragment.
func (l *Labeller) flowOfFragment(f fragment.Fragment, flow ibfproto.Flow, hosts uint32) uint32 {
	keys := [...]uint64{uint64(hosts)<<32 | uint64(f.ID), uint64(^hosts) << 32}
	l.mu.Lock()
	defer l.mu.Unlock()
	if f.First && len(f.Payload) >= 4 && (flow.Protocol == protocolUDP || flow.Protocol == protocolTCP) {
		if len(l.newer) >= rememberedDatagrams {
			clear(l.older)
			l.newer, l.older = l.older, l.newer
		}
		flow.SourcePort, flow.DestinationPort = binary.BigEndian.Uint16(f.Payload), binary.BigEndian.Uint16(f.Payload[2:])
		hash := l.hash(&flow)
		l.newer[keys[0]], l.newer[keys[1]] = hash, hash
		return hash
	}
	for _, key := range keys {
		if hash, known := l.newer[key]; known {
			return hash
		} else if hash, known := l.older[key]; known {
			return hash
		}
	}
	return hosts
}

const (
	protocolTCP = 6
	protocolUDP = 17
)
