package memnet

import (
	"hash/fnv"
	"math/rand/v2"
	"net/netip"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/internal/testline"
)

// Path is how the network treats one direction between two hosts. The zero value is perfect.
// Streams feel only Delay, Cut and Stalled.
type Path struct {
	// These are as in testline.Conditions. Rate and Queue count IP and UDP headers.
	Delay, Jitter time.Duration
	Loss, LossRun float64
	Rate, Queue   int
	// QueueInHost puts the queue in the sending host, like a qdisc, so that what waits fills its send buffer.
	QueueInHost bool

	// Cut loses datagrams, and holds back streams as TCP's retransmissions would.
	Cut bool
	// Stalled holds back streams alone, as when the far end stops reading.
	Stalled bool
	// Filter, if set, sees each datagram that would arrive, as it is sent, and reports whether it goes on.
	Filter func(payload []byte) bool
}

func (p Path) conditions() testline.Conditions {
	return testline.Conditions{Delay: p.Delay, Jitter: p.Jitter, Loss: p.Loss, LossRun: p.LossRun, Cut: p.Cut, Rate: p.Rate, Queue: p.Queue}
}

type direction struct{ from, to netip.Addr }

// Seed chooses the paths' random losses and jitter. Call it before any datagram is sent.
func (n *Network) Seed(seed uint64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.seed = seed
}

// SetPath changes one direction. Datagrams under way keep their times.
func (n *Network) SetPath(from, to netip.Addr, path Path) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.paths[direction{from, to}] = path
	close(n.changed)
	n.changed = make(chan struct{})
}

func (n *Network) path(from, to netip.Addr) (Path, <-chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.paths[direction{from, to}], n.changed
}

func (n *Network) carry(from, to netip.Addr, size int) (Path, testline.Passage) {
	n.mu.Lock()
	defer n.mu.Unlock()
	way := direction{from, to}
	path, line := n.paths[way], n.lines[way]
	if line == nil {
		line = testline.New(way.source(n.seed))
		n.lines[way] = line
	}
	line.Conditions = path.conditions()
	return path, line.Carry(time.Now(), size)
}

// source is the direction's own, so that the order in which hosts run within an instant changes no fate.
func (d direction) source(seed uint64) rand.Source {
	hash := fnv.New64a()
	hash.Write(append(d.from.AsSlice(), d.to.AsSlice()...))
	return rand.NewPCG(seed, hash.Sum64())
}

func packetSize(datagram underlay.Datagram) int {
	if datagram.Remote.Addr().Is4() {
		return header.IPv4MinimumSize + header.UDPMinimumSize + len(datagram.Payload)
	}
	return header.IPv6MinimumSize + header.UDPMinimumSize + len(datagram.Payload)
}
