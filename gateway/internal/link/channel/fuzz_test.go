package channel

import (
	"bytes"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/parcel"
	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
)

// script joins datagrams into one input of FuzzDatagram: each has its space, a pause in ms, and its length before it.
func script(in space, plaintexts ...[]byte) (b []byte) {
	for _, plaintext := range plaintexts {
		b = append(append(b, byte(in), 3, byte(len(plaintext))), plaintext...)
	}
	return b
}

// FuzzDatagram seals its inputs with the right key, so that they reach the parsers and the state behind it.
func FuzzDatagram(f *testing.F) {
	packet := bytes.Repeat([]byte{0x45}, 150)
	pieces := piecesOf(packet, 100)
	numbered := func(content byte, number uint32, inner []byte) []byte {
		return append(appendNumbered(nil, content, place{7, number}), inner...)
	}
	f.Add(script(controlSpace, pieces...))
	f.Add(script(controlSpace, (&probe{hearing: [Carriers]bool{true, true, true}, missing: true, urgent: true, largest: 65535, echo: -1, hasTally: true, tally: tally{expected: 9, lost: 1 << 50}}).appendTo(nil, 0), []byte{0x45}))
	f.Add(script(repairedSpace, numbered(contentNumbered, 2, packet), numbered(contentNumbered, 1, pieces[1]), numbered(contentNumbered, 0, pieces[0])))
	f.Add(script(plainSpace, numbered(contentNumbered, 1<<31-1, pieces[0]), numbered(contentHurried, 5, nil), numbered(contentHurried, 9, packet)))
	f.Add(script(plainSpace, append(beginReport(nil, 0, 0), 1, 3, 2, 100), marker{next: 1 << 55, settled: 4}.appendTo(nil)))
	f.Add(script(repairedSpace, packOf(numbered(contentNumbered, 1, packet[:30]), packet[:20], numbered(contentHurried, 0, packet[:40])), packOf(packOf(packet[:20]))))
	f.Fuzz(func(t *testing.T, input []byte) {
		const limit = 8 << 10
		w := newWire(1, func(c *Config) { c.Store = parcel.NewStore(limit) })
		w.a.Cut, w.b.Cut, w.b.remote = true, true, addresses[0]
		for range 8 { // for reports to speak of
			sent := parcel.Packet{Bytes: packet, Label: parcel.Label{Multicast: true}}
			w.b.Send(&w.b.out, &sent, w.now)
			sent.Release()
		}
		for rest := input; len(rest) > 3; {
			in, pause, plaintext := space(rest[0]), time.Duration(rest[1])*ms, rest[3:min(3+int(rest[2]), len(rest))]
			rest = rest[3+len(plaintext):]
			w.a.sealer.counts[in] += uint64(pause / ms % 3) // a gap
			for _, payload := range [][]byte{bytes.Clone(plaintext), w.a.sealer.seal(nil, in, plaintext)} {
				if _, ok := SessionOf(payload); ok {
					w.b.flying = append(w.b.flying, flight{underlay.Datagram{Remote: addresses[0], Payload: payload}, Carrier(pause / ms % 7 % 3), w.now})
				}
			}
			if w.b.step(w.now); w.b.config.Store.Used() > limit || !w.b.advanceDue.IsZero() && !w.b.advanceDue.After(w.now) {
				t.Fatalf("%d bytes are kept, and the channel is due at %v", w.b.config.Store.Used(), w.b.advanceDue.Sub(w.now))
			}
			w.now = w.now.Add(pause)
		}
		for range 100 {
			w.now = w.now.Add(50 * ms)
			w.b.step(w.now)
		}
		total := 0
		for _, d := range w.b.got {
			total += len(d.packet)
		}
		if mtu, kept := w.b.Info(w.now).PathMTU, w.b.config.Store.Used(); total > len(input) || mtu < 576 || mtu > maxPathMTU || kept != 0 {
			t.Fatalf("%d bytes came out of %d, %d stay kept, and the MTU is %d", total, len(input), kept, mtu)
		}
	})
}
