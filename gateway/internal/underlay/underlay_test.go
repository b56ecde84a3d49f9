package underlay

import (
	"bytes"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func open(t *testing.T, offload bool) *Sockets {
	t.Helper()
	sockets, err := Listen(netip.MustParseAddrPort("127.0.0.1:0"), Options{Offload: offload, Lanes: 1})
	if err != nil {
		t.Fatal(err)
	}
	// Closing ends a Receive that would wait for ever.
	giveUp := time.AfterFunc(time.Minute, func() { _ = sockets.Close() })
	t.Cleanup(func() { giveUp.Reset(0) })
	return sockets
}

func outletOf(t *testing.T, sockets *Sockets) *outlet {
	o := sockets.Outlet()
	t.Cleanup(o.Close)
	return o.(*outlet)
}

// mixedBatch has runs that GSO can join, and sizes that must break them.
func mixedBatch(to netip.AddrPort) (batch []Datagram) {
	for i, size := range []int{100, 100, 100, 40, 100, 200, 200, 0, 1, 1200, 1200} {
		for range 1 + 69*(i%2) {
			batch = append(batch, Datagram{Remote: to, Payload: bytes.Repeat([]byte{byte(len(batch))}, size%300), Class: byte(i / 4 << 2)})
		}
	}
	return batch[:100]
}

func expect(t *testing.T, receiver *Sockets, from netip.AddrPort, want []Datagram) {
	t.Helper()
	for len(want) > 0 {
		got, _, err := receiver.Receive(0, time.Time{})
		if err != nil {
			t.Fatalf("%d datagrams are missing: %v", len(want), err)
		}
		for _, datagram := range got {
			if datagram.Remote != from || !bytes.Equal(datagram.Payload, want[0].Payload) {
				t.Fatalf("got %x from %v, want %x from %v", datagram.Payload, datagram.Remote, want[0].Payload, from)
			}
			want = want[1:]
		}
	}
}

func TestBatchesArriveWholeAndInOrder(t *testing.T) {
	for _, offload := range [][2]bool{{true, true}, {true, false}, {false, true}, {false, false}} {
		sender, receiver := open(t, offload[0]), open(t, offload[1])
		batch := mixedBatch(receiver.Addr())
		if failed := outletOf(t, sender).Send(batch); failed != 0 {
			t.Fatalf("offload %v: %d failed", offload, failed)
		}
		expect(t, receiver, sender.Addr(), batch)
	}
}

func TestPayloadsThatLieEndToEndShareAVector(t *testing.T) {
	sender, receiver := open(t, true), open(t, true)
	memory := []byte("aabbccddeeff")
	var batch []Datagram
	for _, at := range []int{0, 2, 4, 8, 10, 6, 6} {
		batch = append(batch, Datagram{Remote: receiver.Addr(), Payload: memory[at : at+2]})
	}
	if vectors := gather(nil, batch); len(vectors) != 4 {
		t.Errorf("there are %d vectors", len(vectors))
	}
	outletOf(t, sender).Send(batch)
	expect(t, receiver, sender.Addr(), batch)
}

func TestAReceiveThatIsOverdueStillTakesWhatWaits(t *testing.T) {
	sender, receiver := open(t, true), open(t, true)
	outletOf(t, sender).Send([]Datagram{{Remote: receiver.Addr(), Payload: []byte("a resend")}})
	for giveUp := time.Now().Add(time.Minute); !receiver.Unread(0) && time.Now().Before(giveUp); {
		runtime.Gosched()
	}
	if got, _, err := receiver.Receive(0, time.Now().Add(-time.Second)); len(got) != 1 || err != nil {
		t.Fatalf("got %v, %v", got, err)
	}
}

func TestEachOutletHasASocketAndGivesItBack(t *testing.T) {
	sender, receiver := open(t, true), open(t, true)
	first, second := outletOf(t, sender), outletOf(t, sender)
	if waiting, capacity := first.Waiting(); first.socket == second.socket || first.socket == sender.udp[0] || waiting != 0 || capacity == 0 {
		t.Fatalf("the outlets are %+v and %+v", first, second)
	}
	first.Close()
	datagram := []Datagram{{Remote: receiver.Addr(), Payload: []byte("good")}}
	if first.Send(datagram) != 1 || second.Send(datagram) != 0 {
		t.Fatal("the closed one sends, or the other does not")
	}
	expect(t, receiver, sender.Addr(), datagram)
}

func TestReceiveGivesUpInTime(t *testing.T) {
	sender, receiver := open(t, true), open(t, true)
	until := time.Now().Add(20 * time.Millisecond)
	for time.Now().Before(until) { // a signal may end it early
		if got, _, err := receiver.Receive(0, until); len(got) > 0 || err != nil {
			t.Fatalf("got %v, %v", got, err)
		}
	}
	outletOf(t, sender).Send([]Datagram{{Remote: receiver.Addr(), Payload: []byte("good")}})
	if got, _, err := receiver.Receive(0, time.Now().Add(time.Minute)); len(got) != 1 || err != nil {
		t.Fatalf("got %v, %v", got, err)
	}
}

func TestOneBadDatagramDoesNotStopTheBatch(t *testing.T) {
	sender, receiver := open(t, true), open(t, true)
	good := Datagram{Remote: receiver.Addr(), Payload: []byte("good")}
	if failed := outletOf(t, sender).Send([]Datagram{good, {Remote: receiver.Addr(), Payload: make([]byte, 70_000)}, good}); failed != 1 {
		t.Fatalf("%d failed, want 1", failed)
	}
	expect(t, receiver, sender.Addr(), []Datagram{good, good})
}

func TestFallsBackWhenTheKernelRefusesGSO(t *testing.T) {
	sender, receiver := open(t, true), open(t, true)
	out := outletOf(t, sender)
	// The kernel will not segment datagrams that are to have no checksum.
	if err := control(out.socket.raw, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_NO_CHECK, 1) }); err != nil {
		t.Fatal(err)
	}
	batch := mixedBatch(receiver.Addr())
	if failed := out.Send(batch); failed != 0 || out.socket.segmenting.Load() {
		t.Fatalf("%d failed; still segmenting: %v", failed, out.socket.segmenting.Load())
	}
	expect(t, receiver, sender.Addr(), batch)
}

func TestOverflowsAreCounted(t *testing.T) {
	sender, receiver := open(t, false), open(t, false)
	if err := control(receiver.udp[0].raw, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 1) }); err != nil {
		t.Fatal(err)
	}
	datagram := Datagram{Remote: receiver.Addr(), Payload: make([]byte, 1000)}
	outletOf(t, sender).Send(slices.Repeat([]Datagram{datagram}, 50))
	queued, _, _ := receiver.Receive(0, time.Time{})
	want := 50 - len(queued)
	outletOf(t, sender).Send([]Datagram{datagram}) // the count rides on the next that arrives
	if _, got, _ := receiver.Receive(0, time.Time{}); got == 0 || got > want || uint64(got) > Overflows(receiver.udp[0].file) {
		t.Errorf("Receive counts %d and Overflows %d, of %d", got, Overflows(receiver.udp[0].file), want)
	}
}

func TestLanesShareThePortAndKeepEachSessionOnOne(t *testing.T) {
	const lanes, senders, each = 4, 32, 20
	receiver, err := Listen(netip.MustParseAddrPort("127.0.0.1:0"), Options{Lanes: lanes})
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Listen(receiver.Addr(), Options{Lanes: lanes}); err == nil {
		t.Fatal("a second gateway got the same port")
	}
	type arrival struct {
		lane   int
		from   netip.AddrPort
		number byte
	}
	arrivals := make(chan arrival, senders*each)
	var reading sync.WaitGroup
	for lane := range lanes {
		reading.Go(func() {
			for datagrams, _, err := receiver.Receive(lane, time.Time{}); err == nil; datagrams, _, err = receiver.Receive(lane, time.Time{}) {
				for _, datagram := range datagrams {
					if len(datagram.Payload) > 0 {
						arrivals <- arrival{lane, datagram.Remote, datagram.Payload[4]}
					}
				}
			}
		})
	}
	last, used := map[netip.AddrPort]arrival{}, map[int]bool{}
	for session := range byte(senders) {
		sender := outletOf(t, open(t, false))
		outletOf(t, receiver) // it must take nothing from the lanes
		for number := range byte(each) {
			sender.Send([]Datagram{{Remote: receiver.Addr(), Payload: []byte{0, 0, 0, session, number + 1}}})
		}
		for range each {
			a := <-arrivals
			if before, known := last[a.from]; a.number != before.number+1 || known && a.lane != before.lane {
				t.Fatalf("%+v came after %+v", a, before)
			}
			last[a.from], used[a.lane] = a, true
		}
	}
	if err := receiver.Close(); err != nil || len(used) != lanes {
		t.Errorf("%d lanes were used; Close: %v", len(used), err)
	}
	reading.Wait()
}
