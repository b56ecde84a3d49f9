package ibfproto

import (
	"net/netip"
	"testing"
)

func TestAnOriginRelaysOnlyMulticast(t *testing.T) {
	relays := netip.MustParsePrefix("203.0.113.0/24").Contains
	for _, test := range []struct {
		relays              func(netip.Addr) bool
		source, destination string
		want                bool
	}{
		{relays, "203.0.113.7", "232.1.1.1", true},
		{relays, "203.0.113.7", "10.0.1.1", false},
		{relays, "203.0.113.7", "255.255.255.255", false},
		{relays, "192.0.2.7", "232.1.1.1", false},
		{relays, "10.0.0.1", "10.0.1.1", true},
		{nil, "203.0.113.7", "232.1.1.1", false},
	} {
		origin := &Origin{Sources: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/24")}, Relays: test.relays}
		if origin.MaySend(Flow{Source: netip.MustParseAddr(test.source), Destination: netip.MustParseAddr(test.destination)}) != test.want {
			t.Errorf("it may send from %s to %s: %v", test.source, test.destination, !test.want)
		}
	}
}
