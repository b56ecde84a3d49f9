package underlay

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func open(t *testing.T, offload bool) *Sockets {
	t.Helper()
	sockets, err := Listen(netip.MustParseAddrPort("127.0.0.1:0"), offload)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = sockets.Close() })
	if err := sockets.conn.SetReadDeadline(time.Now().Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	return sockets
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
		got, _, err := receiver.Receive()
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
		if failed := sender.Send(batch); failed != 0 {
			t.Fatalf("offload %v: %d failed", offload, failed)
		}
		expect(t, receiver, sender.Addr(), batch)
	}
}

func TestOneBadDatagramDoesNotStopTheBatch(t *testing.T) {
	sender, receiver := open(t, true), open(t, true)
	good := Datagram{Remote: receiver.Addr(), Payload: []byte("good")}
	if failed := sender.Send([]Datagram{good, {Remote: receiver.Addr(), Payload: make([]byte, 70_000)}, good}); failed != 1 {
		t.Fatalf("%d failed, want 1", failed)
	}
	expect(t, receiver, sender.Addr(), []Datagram{good, good})
}

func TestFallsBackWhenTheKernelRefusesGSO(t *testing.T) {
	sender, receiver := open(t, true), open(t, true)
	// The kernel will not segment datagrams that are to have no checksum.
	var optionErr error
	if err := sender.raw.Control(func(fd uintptr) {
		optionErr = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_NO_CHECK, 1)
	}); err != nil || optionErr != nil {
		t.Fatal(err, optionErr)
	}
	batch := mixedBatch(receiver.Addr())
	if failed := sender.Send(batch); failed != 0 || sender.segmenting.Load() {
		t.Fatalf("%d failed; still segmenting: %v", failed, sender.segmenting.Load())
	}
	expect(t, receiver, sender.Addr(), batch)
}
