package channel

import (
	"bytes"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/parcel"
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
	if got := w.a.Info(w.now).RoundTrip; got < 40*time.Millisecond || got > 41*time.Millisecond {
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
			w.send(message{size: 1400})
			w.run(50 * time.Millisecond)
		}
		if got, late := w.a.Info(w.now).PathMTU, w.now.Sub(w.b.got[len(w.b.got)-1].at); got != mtu || late > 50*time.Millisecond {
			t.Errorf("a path of %d reads %d, and the last packet came %v ago", mtu, got, late)
		}
	}
}

func TestGSOIsUsedOnlyWhereProbesShowThatItWorks(t *testing.T) {
	w := newWire(1)
	w.a.passes = func(d underlay.Datagram) bool { return d.Alone } // as behind a faulty NIC
	w.run(time.Second)
	for _, e := range []*end{w.a, w.b} {
		e.Send(&e.out, &parcel.Packet{Bytes: bytes.Repeat([]byte{0x45}, 100)}, w.now)
		e.Finish(&e.out)
		if alone := e.out.Datagrams[UDP][0].Alone; alone != (e == w.a) {
			t.Errorf("the end that dialled: %v; sends alone: %v", e.config.Dialled, alone)
		}
	}
}
