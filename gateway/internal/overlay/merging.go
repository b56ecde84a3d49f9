package overlay

import (
	"sync"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/merge"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/netstack"
)

// merging gives the site the first copy of each protected packet, in order.
type merging struct {
	site  Site
	drops *drops.Counters

	// The two trees and the timer each have a goroutine. The lock is held until the site has the
	// packets, so that none crosses another.
	mu     sync.Mutex
	merger *merge.Merger
	ready  stack.PacketBufferList
	timer  *time.Timer
	armed  time.Time // zero if the timer is not
}

// newMerging takes the step that adds a packet to a list as the site is to have it.
func newMerging(site Site, strip func(*stack.PacketBufferList, []byte), counters *drops.Counters) *merging {
	m := &merging{site: site, drops: counters}
	m.merger = merge.New(func(packet []byte) { strip(&m.ready, packet) }, counters, time.Now())
	return m
}

// take borrows verified packets that have numbers.
func (m *merging) take(frames []netstack.Frame) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	for _, frame := range frames {
		shim, flow, drop := ibfproto.Parse(frame.Packet)
		if drop != ibfproto.Accept { // a stage has spoilt it
			m.drops.Count(drop)
			continue
		}
		m.merger.Take(&merge.Copy{
			Origin: shim.Origin(), Source: flow.Source, Destination: flow.Destination, Number: shim.Number(), From: frame.Neighbour, Packet: frame.Packet,
		}, now)
	}
	m.deliver()
}

// deliver hands over what is ready, and sets the timer for what is not. The caller holds the lock.
func (m *merging) deliver() {
	if m.ready.Len() > 0 {
		m.site.FromOverlay(m.ready)
		m.ready.Reset()
	}
	due, holds := m.merger.Due()
	if !holds || !m.armed.IsZero() && !due.Before(m.armed) {
		return
	}
	if m.armed = due; m.timer == nil {
		m.timer = time.AfterFunc(time.Until(due), m.expire)
	} else {
		m.timer.Reset(time.Until(due))
	}
}

func (m *merging) expire() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.armed = time.Time{}
	m.merger.Advance(time.Now())
	m.deliver()
}

// stop is for when nothing more can come. It hands over what is held.
func (m *merging) stop() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.merger.Flush()
	if m.deliver(); m.timer != nil {
		m.timer.Stop()
	}
}
