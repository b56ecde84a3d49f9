package channel

import (
	"bytes"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/underlay"
	"github.com/ibfgw/ibfgw/internal/testline"
)

func TestLivenessTellsWhichWayIsCut(t *testing.T) {
	w := newWire(1)
	expect := func(a, b Liveness) {
		t.Helper()
		if w.run(1500 * time.Millisecond); w.a.Liveness() != a || w.b.Liveness() != b {
			t.Fatalf("the ends are %v and %v, want %v and %v", w.a.Liveness(), w.b.Liveness(), a, b)
		}
	}
	w.set(testline.Conditions{Delay: 20 * time.Millisecond})
	expect(Works, Works)
	if got := w.a.Info().RoundTrip; got < 40*time.Millisecond || got > 41*time.Millisecond {
		t.Errorf("the round trip reads %v", got)
	}
	w.a.Cut = true
	expect(Unheard, Silent)
	w.b.Cut = true
	expect(Silent, Silent)
	w.set(testline.Conditions{})
	expect(Works, Works)
}

func TestOurOwnOverloadIsNotHeldAgainstThePeer(t *testing.T) {
	w := newWire(1)
	w.run(time.Second)
	for range 4 * probesPerTimeout {
		w.a.Tick(w.now, true)
	}
	if w.a.Liveness() != Works {
		t.Error("four timeouts of overload ended the link")
	}
}

func TestThePathsMTUIsFoundAndFoundAgain(t *testing.T) {
	w := newWire(1)
	for _, mtu := range []int{1500, 1111, 576} {
		w.a.passes = func(d underlay.Datagram) bool { return len(d.Payload)+28 <= mtu }
		for range 100 {
			w.a.Send(&w.a.out, bytes.Repeat([]byte{0x45}, 1400))
			w.run(50 * time.Millisecond)
		}
		if got, late := w.a.Info().PathMTU, w.now.Sub(w.b.got[len(w.b.got)-1].at); got != mtu || late > 50*time.Millisecond {
			t.Errorf("a path of %d reads %d, and the last packet came %v ago", mtu, got, late)
		}
	}
}

func TestGSOIsUsedOnlyWhereProbesShowThatItWorks(t *testing.T) {
	w := newWire(1)
	w.a.passes = func(d underlay.Datagram) bool { return d.Alone } // as behind a faulty NIC
	w.run(time.Second)
	for _, e := range []*end{w.a, w.b} {
		e.Send(&e.out, bytes.Repeat([]byte{0x45}, 100))
		if alone := e.out.Datagrams[0].Alone; alone != (e == w.a) {
			t.Errorf("the end that dialled: %v; sends alone: %v", e.config.Dialled, alone)
		}
	}
}

// FuzzDatagram seals its inputs with the right key, so that they reach the parsers behind it.
func FuzzDatagram(f *testing.F) {
	pieces := piecesOf(bytes.Repeat([]byte{0x45}, 150), 100)
	f.Add(pieces[0], pieces[1])
	f.Add((&probe{hearing: true, urgent: true, largest: 65535, echo: -1}).appendTo(nil, 0), []byte{0x45})
	f.Fuzz(func(t *testing.T, first, second []byte) {
		w := newWire(1)
		var in Inbox
		for _, plaintext := range [][]byte{first, second} {
			for _, payload := range [][]byte{bytes.Clone(plaintext), w.a.sealer.seal(nil, plaintext)} {
				if _, ok := SessionOf(payload); ok {
					w.b.Open(&in, &underlay.Datagram{Remote: addresses[0], Payload: payload}, w.now)
				}
			}
		}
		w.b.Advance(&w.b.out, w.now)
		if total, mtu := len(bytes.Join(in.Packets, nil)), w.b.Info().PathMTU; total > len(first)+len(second) || mtu < 576 || mtu > maxPathMTU {
			t.Fatalf("%d bytes came out of %d, and the MTU is %d", total, len(first)+len(second), mtu)
		}
	})
}
