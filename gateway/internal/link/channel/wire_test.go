package channel

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/internal/testline"
)

// wire joins two channels, and is their clock.
type wire struct {
	now  time.Time
	a, b *end // a has dialled
}

// end is a channel, and the direction of the wire that leaves it.
type end struct {
	*Channel
	*testline.Line
	passes func(underlay.Datagram) bool // if set

	far      *end
	nextTick time.Time
	out      Outbox
	flying   []flight // towards this end, by time
	got      []delivery
}

type flight struct {
	underlay.Datagram
	due time.Time
}

type delivery struct {
	packet []byte
	at     time.Time
}

const step = 250 * time.Microsecond

var addresses = [2]netip.AddrPort{netip.MustParseAddrPort("10.0.0.1:4254"), netip.MustParseAddrPort("10.0.0.2:4254")}

// newWire returns two channels that have not yet heard each other.
func newWire(seed uint64, adjust ...func(*Config)) *wire {
	w := &wire{now: time.Unix(1e9, 0)}
	secrets := [2][]byte{bytes.Repeat([]byte{7}, 32), bytes.Repeat([]byte{8}, 32)}
	newEnd := func(i int) *end {
		config := Config{
			SendingSecret: secrets[i], ReceivingSecret: secrets[1-i], Local: addresses[i].Addr(), Remote: addresses[1-i], Dialled: i == 0,
			Timeout: time.Second, PeersTimeout: time.Second, KeyUpdate: time.Minute, Drops: drops.New(),
		}
		for _, change := range adjust {
			change(&config)
		}
		return &end{Channel: New(config, w.now), Line: testline.New(rand.NewPCG(seed, uint64(i))), nextTick: w.now}
	}
	w.a, w.b = newEnd(0), newEnd(1)
	w.a.far, w.b.far = w.b, w.a
	w.a.Begin()
	return w
}

func (w *wire) set(conditions testline.Conditions) {
	w.a.Conditions, w.b.Conditions = conditions, conditions
}

func (w *wire) run(d time.Duration) {
	for end := w.now.Add(d); w.now.Before(end); w.now = w.now.Add(step) {
		w.a.step(w.now)
		w.b.step(w.now)
	}
}

func (e *end) step(now time.Time) {
	var in Inbox
	for ; len(e.flying) > 0 && !e.flying[0].due.After(now); e.flying = e.flying[1:] {
		e.Open(&in, &e.flying[0].Datagram, now)
	}
	if !now.Before(e.nextTick) {
		e.nextTick = now.Add(e.TickInterval())
		e.Tick(now, false)
	}
	e.Advance(&e.out, now)
	for _, packet := range in.Packets {
		e.got = append(e.got, delivery{packet, now})
	}
	e.transmit(now)
}

func (e *end) transmit(now time.Time) {
	for _, datagram := range e.out.Datagrams {
		passage := e.Carry(now, len(datagram.Payload)+e.mtu.headers)
		if passage.Fate != testline.Delivered || e.passes != nil && !e.passes(datagram) {
			continue
		}
		datagram.Remote, datagram.Payload = netip.AddrPortFrom(datagram.Local, 4254), bytes.Clone(datagram.Payload)
		at := len(e.far.flying)
		for at > 0 && e.far.flying[at-1].due.After(passage.Arrives) {
			at--
		}
		e.far.flying = slices.Insert(e.far.flying, at, flight{datagram, passage.Arrives})
	}
	e.out.Reset()
}

func (e *end) drops(reason drops.Reason) uint64 { return e.config.Drops.Get(reason) }
