package lan

import (
	"bytes"
	"net/netip"
	"os"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
	"github.com/ibfgw/ibfgw/internal/testpacket"
)

func datagrams(size int) (packets [][]byte) {
	for _, text := range []string{"239.1.2.3:5000", "[ff05::3]:5000"} {
		group := netip.MustParseAddrPort(text)
		packets = append(packets, testpacket.UDP(group, group, bytes.Repeat([]byte("0123456789"), size/10)))
	}
	return packets
}

func TestWritingAllocatesNothing(t *testing.T) {
	sink, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = sink.Close() }()
	raw, err := sink.SyscallConn()
	if err != nil {
		t.Fatal(err)
	}
	l := new(LAN)
	w := newWriter(l)
	l.idleWriters.New = func() any { return w } // under the race detector a pool forgets
	l.SetMTU(1280)
	l.socket.Store(&socket{raw: raw})
	var packets stack.PacketBufferList
	defer packets.Reset()
	for _, packet := range append(datagrams(100), datagrams(3000)...) {
		packets.PushBack(endpoint.Copy(packet))
	}
	allocations := testing.AllocsPerRun(20, func() {
		if sent, err := l.WritePackets(packets); sent != packets.Len() {
			t.Fatalf("sent %d: %v", sent, err)
		}
	})
	if allocations > 0 {
		t.Errorf("a batch takes %v allocations", allocations)
	}
}

func FuzzFragmenter(f *testing.F) {
	for _, packet := range datagrams(300) {
		f.Add(packet, uint8(100))
		pieces, _ := newFragmenter(packet, 200, 1)
		f.Add(pieces.appendNext(nil), uint8(100))
		f.Add(pieces.appendNext(nil), uint8(68))
	}
	f.Fuzz(func(t *testing.T, packet []byte, mtu uint8) {
		if _, ok := ibfproto.ParseFlow(packet); !ok || len(packet) <= int(mtu) {
			return
		}
		whole, ok := newFragmenter(packet, int(mtu), 1)
		if !ok {
			return
		}
		var payload []byte
		for pieces := whole; len(pieces.rest) > 0; {
			fragment := pieces.appendNext(nil)
			if _, ok := ibfproto.ParseFlow(fragment); !ok || len(fragment) > int(mtu) {
				t.Fatalf("%x is no packet within %d bytes", fragment, mtu)
			}
			got, _ := newFragmenter(fragment, int(mtu), 2)
			if got.id != whole.id || got.offset != whole.offset+len(payload) || got.more != (whole.more || len(pieces.rest) > 0) {
				t.Fatalf("%x is out of place", fragment)
			}
			payload = append(payload, got.rest...)
		}
		if !bytes.Equal(payload, whole.rest) {
			t.Fatal("the payload has changed")
		}
	})
}
