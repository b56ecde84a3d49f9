package interest

import (
	"net/netip"
	"testing"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/reserved"
)

func TestEachBroadcastPortHasAGroupThatNoHostCanJoin(t *testing.T) {
	for _, port := range []uint16{0, 1, 27015, 65535} {
		group := BroadcastGroup(port)
		if got, is := BroadcastPort(group); got != port || !is || !reserved.NeverCarried(netip.PrefixFrom(group, 128)) {
			t.Errorf("port %d has %v, which is read as %d: %v", port, group, got, is)
		}
	}
	for _, group := range []netip.Addr{netip.MustParseAddr("ff02::1bf0:1"), netip.MustParseAddr("239.1.1.1"), {}} {
		if _, is := BroadcastPort(group); is {
			t.Errorf("%v stands for a port", group)
		}
	}
}

func TestAFlowGoesToTheMembersOfItsGroupOrPort(t *testing.T) {
	for destination, want := range map[string]string{
		"239.1.1.1": "239.1.1.1", "ff05::1": "ff05::1", "255.255.255.255": "ff01::1bf0:6987", "255.255.255.254": "ff01::1bf0:6987",
		"10.0.0.255": "invalid IP", "fd00::1": "invalid IP",
	} {
		if got := GroupOf(&ibfproto.Flow{Destination: netip.MustParseAddr(destination), DestinationPort: 27015}); got.String() != want {
			t.Errorf("to %s: %v, want %s", destination, got, want)
		}
	}
}
