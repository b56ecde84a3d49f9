package parcel

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/internal/testpacket"
	"github.com/ibfgw/ibfgw/internal/testshim"
)

func TestKeepersShareOneCopyUntilTheLastLetsGo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		store, length := NewStore(1<<20), rapid.IntRange(1, 1<<16).Draw(t, "length")
		a, b, packet := store.Account(), store.Account(), Packet{Bytes: bytes.Repeat([]byte{1}, length)}
		first, second, original := a.Keep(&packet), b.Keep(&packet), packet.Bytes
		packet.Release()
		clear(original)
		a.Free(first)
		if used := store.Used(); first != second || used < length || used > 2*length+sizeStep || bytes.Count(second.Bytes, []byte{1}) != length {
			t.Fatalf("%d bytes are used for %d", used, length)
		}
		taken := b.Take(second, Label{})
		if store.Used() == 0 || a.Held()+b.Held() != 0 {
			t.Fatal("a packet that was taken is free, or still on its account")
		}
		if taken.Release(); store.Used() != 0 {
			t.Fatalf("%d bytes stay used", store.Used())
		}
	})
}

func TestGreedyKeepersLeaveRoomForAModestOne(t *testing.T) {
	const limit = 1 << 20
	store := NewStore(limit)
	keep := func(a *Account) bool {
		packet := Packet{Bytes: make([]byte, 1200)}
		defer packet.Release()
		return a.Keep(&packet) != nil
	}
	greedy := slices.Repeat([]Account{store.Account()}, 20)
	for range 1000 {
		for i := range greedy {
			keep(&greedy[i])
		}
	}
	if modest := store.Account(); !keep(&modest) || store.Used() > limit || store.Used() < limit*9/10 {
		t.Errorf("%d of %d bytes are used, and the modest one has %d", store.Used(), limit, modest.Held())
	}
}

// fragments returns a UDP datagram's first fragment and a later one.
func fragments(from, to netip.AddrPort, id uint16) (first, later []byte) {
	const protocolFragment, protocolDestination = 44, 60
	udp := binary.BigEndian.AppendUint32(nil, uint32(from.Port())<<16|uint32(to.Port()))
	build := func(offset uint16, payload []byte) []byte {
		if from.Addr().Is6() {
			destinationOptions, header := []byte{protocolFragment, 0, 0, 0, 0, 0, 0, 0}, []byte{protocolUDP, 0, 0, byte(offset<<3 | 1), 0, 0, byte(id >> 8), byte(id)}
			return testshim.Insert(testpacket.IP(from.Addr(), to.Addr(), protocolDestination, slices.Concat(destinationOptions, header, payload)))
		}
		packet := testpacket.IP(from.Addr(), to.Addr(), protocolUDP, payload)
		binary.BigEndian.PutUint32(packet[4:], uint32(id)<<16|0x2000|uint32(offset))
		return testshim.Insert(packet)
	}
	return build(0, udp), build(1, []byte("the rest"))
}

func TestFragmentsBelongToTheirFlowAndPortsTellFlowsApart(t *testing.T) {
	for source, group := range map[string]string{"198.18.0.1": "239.1.2.3", "fd18::1": "ff05::3"} {
		from := netip.AddrPortFrom(netip.MustParseAddr(source), 4000)
		video, audio := netip.AddrPortFrom(netip.MustParseAddr(group), 5000), netip.AddrPortFrom(netip.MustParseAddr(group), 5002)
		l, whole := NewLabeller(), testshim.Insert(testpacket.UDP(from, video, nil))
		want := l.Label(whole)
		first, later := fragments(from, video, 1)
		if got := l.Label(first); got != want || !want.Multicast {
			t.Errorf("the first fragment has %+v, and its flow %+v", got, want)
		}
		var other Label
		for id := range uint16(rememberedDatagrams - 3) {
			between, _ := fragments(from, audio, 2+id)
			other = l.Label(between)
		}
		if got := l.Label(later); got.Flow != want.Flow || !got.Continues || other.Flow == want.Flow {
			t.Errorf("a later fragment has %+v, its flow %+v, and another port %+v", got, want, other)
		}
		if _, early := fragments(from, audio, 60_000); l.Label(early).Flow != other.Flow {
			t.Error("a fragment that comes before its first is not with the last flow of its hosts")
		}

		if from.Addr().Is4() {
			whole[1] = 46<<2 | 3
		} else {
			whole[0], whole[1] = 0x6b, 0xb0
		}
		if got := l.Label(whole); got.DSCP != 46 || got.Flow != want.Flow || l.Label(testshim.Insert(testpacket.UDP(from, from, nil))).Multicast {
			t.Errorf("expedited, it has %+v", got)
		}
	}
}

func FuzzLabel(f *testing.F) {
	for _, group := range []string{"239.1.2.3:1", "[ff05::3]:1"} {
		first, later := fragments(netip.MustParseAddrPort(group), netip.MustParseAddrPort(group), 1)
		f.Add(first)
		f.Add(later)
	}
	l := NewLabeller()
	f.Fuzz(func(t *testing.T, packet []byte) {
		if label := l.Label(packet); label.DSCP > 63 || label != l.Label(packet) || len(l.newer) > rememberedDatagrams+2 {
			t.Fatalf("the label is %+v, and %d datagrams are remembered", label, len(l.newer))
		}
	})
}
