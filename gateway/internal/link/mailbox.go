package link

import (
	"iter"
	"sync"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/envelope"
	"github.com/ibfgw/ibfgw/gateway/internal/link/channel"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// Letter is a link's sealed datagram that goes, or has come, by another carrier than UDP.
type Letter struct {
	Datagram []byte
	// These are for one that goes.
	Neighbour ibfproto.GatewayID
	Kind      envelope.Kind
	Class     uint8

	cameBy channel.Carrier
}

// mailboxBytes holds a deadline's worth of resends at some 150 Mbit/s.
const mailboxBytes = 4 << 20

// mailbox hands copies of letters to one goroutine. Those who post hold a link's lock, and a letter's way takes another's.
type mailbox struct {
	posted chan struct{}

	mu               sync.Mutex
	filling, reading mailbag
}

type mailbag struct {
	letters []Letter
	bytes   []byte
}

func newMailbox() *mailbox { return &mailbox{posted: make(chan struct{}, 1)} }

// post reports false if the mailbox is full.
func (m *mailbox) post(letter Letter) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	bag := &m.filling
	if len(bag.bytes) >= mailboxBytes {
		return false
	}
	bag.bytes = append(bag.bytes, letter.Datagram...)
	letter.Datagram = bag.bytes[len(bag.bytes)-len(letter.Datagram):]
	bag.letters = append(bag.letters, letter)
	signal(m.posted)
	return true
}

// collect returns all letters, which are valid until the next call.
func (m *mailbox) collect() []Letter {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.filling, m.reading = mailbag{m.reading.letters[:0], m.reading.bytes[:0]}, m.filling
	return m.reading.letters
}

// Detoured yields the datagrams that must reach a neighbour through other gateways, in batches, until Stop.
func (m *Manager) Detoured() iter.Seq[[]Letter] {
	return func(yield func([]Letter) bool) {
		for {
			select {
			case <-m.ctx.Done():
				return
			case <-m.toDetours.posted:
			}
			if !yield(m.toDetours.collect()) {
				return
			}
		}
	}
}

// FromDetour borrows a datagram that has come through other gateways.
func (m *Manager) FromDetour(datagram []byte) { m.arriveAside(datagram, channel.Detour) }

func (m *Manager) arriveAside(datagram []byte, by channel.Carrier) {
	if _, sound := channel.SessionOf(datagram); !sound {
		m.Drops.Count(drops.LinkMalformed)
	} else if !m.aside.post(Letter{Datagram: datagram, cameBy: by}) {
		m.Drops.Count(drops.SocketOverflow)
	}
}

// detourOutlet is the carrier through other gateways.
type detourOutlet struct {
	mailbox   *mailbox
	neighbour ibfproto.GatewayID
}

func (o detourOutlet) Send(datagrams []underlay.Datagram) (failed int) {
	for _, d := range datagrams {
		kind := envelope.Data
		if channel.IsProbe(d.Payload) {
			kind = envelope.Probe
		}
		if !o.mailbox.post(Letter{Datagram: d.Payload, Neighbour: o.neighbour, Kind: kind, Class: d.Class}) {
			failed++
		}
	}
	return failed
}

func (o detourOutlet) Waiting() (bytes, capacity int) {
	o.mailbox.mu.Lock()
	defer o.mailbox.mu.Unlock()
	return len(o.mailbox.filling.bytes), mailboxBytes
}

func (detourOutlet) Close() {}
