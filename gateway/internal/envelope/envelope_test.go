package envelope

import (
	"net/netip"
	"testing"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/testpacket"
	"github.com/ibfgw/ibfgw/internal/testshim"
)

func TestAnyOriginMaySendAnEnvelopeAndNoHostCan(t *testing.T) {
	for _, kind := range []Kind{Data, Probe} {
		want := Flow(ibfproto.IDOf("berlin"), kind)
		packet := testshim.Insert(Append(nil, want, 0xb8, []byte("sealed")))
		shim, flow, drop := ibfproto.Parse(packet)
		if drop != ibfproto.Accept || flow != want || KindOf(packet) != kind || string(Content(packet, shim)) != "sealed" || !new(ibfproto.Origin).MaySend(flow) {
			t.Errorf("%x reads as %+v, %v", packet, flow, drop)
		}
		if udp := testshim.Insert(testpacket.UDP(netip.AddrPortFrom(want.Source, 1), netip.AddrPortFrom(want.Destination, 1), nil)); KindOf(udp) != None || KindOf(packet[:41]) != None {
			t.Error("UDP to the same group, or a stump, is taken for one")
		}
	}
}
