// Package trails remembers the trails of packets that were delivered here, for 'ibfgw trace'.
package trails

import (
	"hash/maphash"
	"slices"
	"sync"
	"time"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/netstack"
)

// Sample is the shim of a flow's latest packet, with our own mark in its trail.
type Sample struct {
	Flow ibfproto.Flow
	Shim ibfproto.Shim
	Seen time.Time
}

// Recorder is a netstack.Stage that holds nothing back. Its table is fixed, so that a receiver
// still keeps no state that grows with the flows; two flows in one slot take turns.
type Recorder struct {
	seed maphash.Seed

	mu    sync.Mutex
	slots [256]Sample
}

// New returns an empty recorder.
func New() *Recorder { return &Recorder{seed: maphash.MakeSeed()} }

// Name implements netstack.Stage.
func (*Recorder) Name() string { return "trails" }

// Handle implements netstack.Stage.
func (r *Recorder) Handle(packet *netstack.Packet, next func(*netstack.Packet)) {
	if _, has := packet.Shim.Trail(); has && packet.Deliver {
		slot := &r.slots[maphash.Comparable(r.seed, packet.Flow)%uint64(len(r.slots))]
		r.mu.Lock()
		*slot = Sample{Flow: packet.Flow, Shim: append(slot.Shim[:0], packet.Shim...), Seen: time.Now()}
		r.mu.Unlock()
	}
	next(packet)
}

// Since returns copies of the samples that are newer than that, the newest first.
func (r *Recorder) Since(oldest time.Time) (samples []Sample) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, sample := range &r.slots {
		if sample.Seen.After(oldest) {
			sample.Shim = slices.Clone(sample.Shim)
			samples = append(samples, sample)
		}
	}
	slices.SortFunc(samples, func(a, b Sample) int { return b.Seen.Compare(a.Seen) })
	return samples
}
