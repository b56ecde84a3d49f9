package channel

import (
	"bytes"
	"crypto/rand"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/testdocs"
)

func piecesOf(packet []byte, room int) (pieces [][]byte) {
	count := ceilDiv(len(packet), room-pieceHeaderLen)
	for index := range count {
		pieces = append(pieces, appendPiece(nil, packet, index, count))
	}
	return pieces
}

func TestEverySizeIsSplitToFitAndRejoined(t *testing.T) {
	content := make([]byte, MaxPacket)
	_, _ = rand.Read(content)
	var j joiner
	for _, room := range []int{1280 - 48 - Overhead, 576 - 28 - Overhead} {
		for size := room + 1; size <= MaxPacket; size += 1 + size/4000*(1280-room)/8 {
			var joined []byte
			for index, piece := range piecesOf(content[:size], room) {
				if joined, _ = j.add(piece, uint64(index), time.Time{}); len(piece) > room {
					t.Fatalf("a piece of %d bytes has %d, in room for %d", size, len(piece), room)
				}
			}
			if !bytes.Equal(joined, content[:size]) {
				t.Fatalf("%d bytes in room for %d came back as %d", size, room, len(joined))
			}
		}
	}
}

func TestPiecesRejoinInAnyOrderAndLossIsCounted(t *testing.T) {
	type numbered struct {
		piece   []byte
		counter uint64
	}
	rapid.Check(t, func(t *rapid.T) {
		var wire []numbered
		whole, count := map[string]bool{}, rapid.IntRange(1, joinSlots).Draw(t, "packets")
		for i := range count {
			packet := bytes.Repeat([]byte{byte(i)}, rapid.IntRange(101, 400).Draw(t, "size"))
			lose := rapid.IntRange(0, 9).Draw(t, "lose")
			pieces := piecesOf(packet, 100)
			for index, piece := range pieces {
				if index != lose {
					wire = append(wire, numbered{piece, uint64(10*i + index)})
				}
			}
			whole[string(packet)] = lose >= len(pieces)
		}
		var j joiner
		joined, now := 0, time.Now()
		for _, next := range rapid.Permutation(wire).Draw(t, "order") {
			packet, sound := j.add(next.piece, next.counter, now)
			if !sound || packet != nil && !whole[string(packet)] {
				t.Fatalf("sound: %v, packet: %x", sound, packet)
			} else if packet != nil {
				joined++
			}
		}
		if early, lost := j.sweep(now), j.sweep(now.Add(2*joinTimeout)); early != 0 || joined+lost != count {
			t.Fatalf("of %d packets, %d were joined, and %d and %d counted as lost", count, joined, early, lost)
		}
	})
}

func newPair() (*sealer, *opener) {
	secret := bytes.Repeat([]byte{7}, 32)
	return new(newSealer(secret, 0x01020304, time.Time{})), new(newOpener(secret))
}

func TestKeysUpdateOnlyOnceConfirmedAndLateDatagramsStillOpen(t *testing.T) {
	s, o := newPair()
	seal := func() []byte { return s.seal(nil, controlSpace, []byte("hello")) }
	expect := func(datagram []byte, want drops.Reason) {
		t.Helper()
		if plaintext, _, got := o.open(slices.Clone(datagram)); got != want || got == ibfproto.Accept && string(plaintext) != "hello" {
			t.Fatalf("got %q, %q; want %q", plaintext, got, want)
		}
	}
	late, tooLate, now := seal(), seal(), time.Time{}
	for range 3 {
		now = now.Add(time.Hour)
		s.update(now, time.Minute)
	}
	if number := s.key.number; number != 1 {
		t.Fatalf("with no word from the peer, the key went to %d", number)
	}
	expect(seal(), ibfproto.Accept)
	expect(late, ibfproto.Accept)
	expect(late, drops.LinkReplay)

	// Wear ends a key as age does.
	s.confirmed, s.wear = o.current.number, maxDatagramsPerKey
	s.update(now, time.Minute)
	expect(seal(), ibfproto.Accept)
	expect(tooLate, drops.LinkUnauthentic)
}

func TestTheVectorsOfTheProtocol(t *testing.T) {
	s, _ := newPair()
	s.counts[controlSpace] = 5
	plaintext := (&probe{hearing: [Carriers]bool{UDP: true}, largest: 1472, sent: time.Second}).appendTo(nil, 0)
	for name, got := range map[string][]byte{"probe": plaintext, "datagram": s.seal(nil, controlSpace, plaintext)} {
		if want := testdocs.Vector(t, name); !bytes.Equal(got, want) {
			t.Errorf("%s = %x, want %x", name, got, want)
		}
	}
}
