package channel

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/link/parcel"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/internal/testline"
)

// wire joins two channels, and is their clock.
type wire struct {
	now  time.Time
	a, b *end        // a has dialled
	sent []time.Time // each message, from a to b
}

// end is a channel, and the direction of the wire that leaves it.
type end struct {
	*Channel
	*testline.Line
	passes func(underlay.Datagram) bool // if set
	// aside holds the delays of the other carriers. One that is missing does not work.
	aside     map[Carrier]time.Duration
	dataAside int // the datagrams that they were given, other than probes

	far                    *end
	nextTick               time.Time
	advanceDue, releaseDue time.Time
	out                    Outbox
	offered                int      // bytes, as on the wire
	flying                 []flight // towards this end, by time
	got                    []delivery
}

type flight struct {
	underlay.Datagram
	by  Carrier
	due time.Time
}

type delivery struct {
	packet []byte
	at     time.Time
}

const (
	step     = 250 * time.Microsecond
	ms       = time.Millisecond
	deadline = 200 * ms
)

var addresses = [2]netip.AddrPort{netip.MustParseAddrPort("10.0.0.1:4254"), netip.MustParseAddrPort("10.0.0.2:4254")}

// newWire returns two channels that have not yet heard each other.
func newWire(seed uint64, adjust ...func(*Config)) *wire {
	w := &wire{now: time.Unix(1e9, 0)}
	secrets := [2][]byte{bytes.Repeat([]byte{7}, 32), bytes.Repeat([]byte{8}, 32)}
	newEnd := func(i int) *end {
		config := Config{
			SendingSecret: secrets[i], ReceivingSecret: secrets[1-i], Local: addresses[i].Addr(), Remote: addresses[1-i], Dialled: i == 0,
			Timeout: time.Second, PeersTimeout: time.Second, KeyUpdate: time.Minute, Drops: drops.New(),
			Repairs: true, Steers: true, Packs: true, Store: parcel.NewStore(64 << 20), Counts: new(Counts),
		}
		for _, change := range adjust {
			change(&config)
		}
		return &end{Channel: New(config, w.now), Line: testline.New(rand.NewPCG(seed, uint64(i))), nextTick: w.now}
	}
	w.a, w.b = newEnd(0), newEnd(1)
	w.a.far, w.b.far = w.b, w.a
	w.a.Begin(w.now)
	w.b.Begin(w.now)
	w.a.SetDeadline(deadline)
	w.b.SetDeadline(deadline)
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

// step calls the channel only when it has asked for that, or has news.
func (e *end) step(now time.Time) {
	var in Inbox
	due := func(at time.Time) bool { return !at.IsZero() && !at.After(now) }
	arrived, ticks := len(e.flying) > 0 && due(e.flying[0].due), due(e.nextTick)
	for ; len(e.flying) > 0 && due(e.flying[0].due); e.flying = e.flying[1:] {
		e.Open(&in, &e.flying[0].Datagram, e.flying[0].by, now)
	}
	if arrived || due(e.releaseDue) {
		e.releaseDue = e.Release(&in, now)
	}
	if ticks {
		e.nextTick = now.Add(e.TickInterval())
		e.Tick(now, false)
	}
	for e.WantsResend() {
		e.Resend(&e.out, now)
	}
	if arrived || ticks || !e.out.Empty() || due(e.advanceDue) {
		e.advanceDue = e.Advance(&e.out, now)
	}
	for _, packet := range in.Packets {
		e.got = append(e.got, delivery{packet, now})
	}
	e.transmit(now)
}

func (e *end) transmit(now time.Time) {
	for by := range Carriers {
		for _, datagram := range e.out.Datagrams[by] {
			if by != UDP && !IsProbe(datagram.Payload) {
				e.dataAside++
			}
			if delay, works := e.aside[by]; works {
				e.fly(datagram, by, now.Add(delay))
			} else if by != UDP {
				continue
			} else if passage := e.Carry(now, len(datagram.Payload)+e.mtu.headers); passage.Fate == testline.Delivered && (e.passes == nil || e.passes(datagram)) {
				e.fly(datagram, by, passage.Arrives)
			}
		}
	}
	e.offered += e.out.Cost()
	e.out.Reset()
}

func (e *end) fly(datagram underlay.Datagram, by Carrier, arrives time.Time) {
	datagram.Remote, datagram.Payload = netip.AddrPortFrom(datagram.Local, 4254), bytes.Clone(datagram.Payload)
	at := len(e.far.flying)
	for at > 0 && e.far.flying[at-1].due.After(arrives) {
		at--
	}
	e.far.flying = slices.Insert(e.far.flying, at, flight{datagram, by, arrives})
}

// offer gives both directions another carrier.
func (w *wire) offer(by Carrier, delay time.Duration) {
	w.a.aside = map[Carrier]time.Duration{by: delay}
	w.b.aside = w.a.aside
	w.a.AllowStream(by == Stream)
	w.b.AllowStream(by == Stream)
}

// message describes a packet, which holds its number and its flow.
type message struct {
	size    int
	flow    uint32
	dscp    uint8
	unicast bool
}

func (m message) bytes(number int) []byte {
	packet := bytes.Repeat([]byte{byte(number)}, max(m.size, MinPacket))
	packet[0] = 0x45
	binary.BigEndian.PutUint32(packet[4:], uint32(number))
	binary.BigEndian.PutUint32(packet[8:], m.flow)
	return packet
}

func (w *wire) send(m message) {
	packet := parcel.Packet{Bytes: m.bytes(len(w.sent)), Label: parcel.Label{Flow: m.flow, DSCP: m.dscp, Multicast: !m.unicast}}
	w.a.Send(&w.a.out, &packet, w.now)
	packet.Release()
	w.sent = append(w.sent, w.now)
}

// stream sends bursts at an interval, for that long.
func (w *wire) stream(m message, burst int, interval, length time.Duration) {
	for range length / interval {
		for range burst {
			w.send(m)
		}
		w.run(interval)
	}
}

// outcome is what became of the messages.
type outcome struct {
	lost, disordered, damaged int
	gap                       time.Duration
	delays                    map[uint32][]time.Duration // of each flow, sorted
}

func (w *wire) outcome() outcome {
	w.run(2 * time.Second)
	o, last := outcome{lost: len(w.sent) - len(w.b.got), delays: map[uint32][]time.Duration{}}, map[uint32]int{}
	for i, d := range w.b.got {
		o.gap = max(o.gap, d.at.Sub(w.b.got[max(i-1, 0)].at))
		number, flow := int(binary.BigEndian.Uint32(d.packet[4:])), binary.BigEndian.Uint32(d.packet[8:])
		if before, known := last[flow]; known && number <= before {
			o.disordered++
		}
		if !bytes.Equal(d.packet, message{size: len(d.packet), flow: flow}.bytes(number)) {
			o.damaged++
		}
		last[flow], o.delays[flow] = number, append(o.delays[flow], d.at.Sub(w.sent[number]))
	}
	for _, delays := range o.delays {
		slices.Sort(delays)
	}
	return o
}

// linked returns a wire whose ends have found each other and the path's MTU, and have now met these conditions.
func linked(seed uint64, conditions testline.Conditions, adjust ...func(*Config)) *wire {
	w := newWire(seed, adjust...)
	w.a.passes = func(d underlay.Datagram) bool { return len(d.Payload) <= 1472 }
	w.set(testline.Conditions{Delay: conditions.Delay})
	w.run(2 * time.Second)
	w.set(conditions)
	w.a.offered, w.b.offered = 0, 0
	return w
}

func (e *end) drops(reason drops.Reason) uint64 { return e.config.Drops.Get(reason) }
