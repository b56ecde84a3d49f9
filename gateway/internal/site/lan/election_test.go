package lan

import (
	"bytes"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
)

var (
	self, other, stranger = linkstate.Run{ID: 5, Instance: 1}, linkstate.Run{ID: 7, Instance: 1}, linkstate.Run{ID: 9, Instance: 1}
	lower                 = linkstate.Run{ID: 3, Instance: 1}
	connectedAt           = time.Unix(1e9, 0)
	settled               = connectedAt.Add(time.Minute)
	otherMAC              = endpoint.MAC{2, 7}
)

func newElection() *election {
	e := &election{ours: hello{run: self}, rivals: map[endpoint.MAC]rival{}}
	e.setConnected(map[linkstate.Run]bool{self: true, other: true, lower: true}, connectedAt)
	return e
}

func TestOverloadMakesNoSecondForwarder(t *testing.T) {
	e := newElection()
	e.heard(otherMAC, hello{other, 1}, settled)
	e.excuseSilence(settled.Add(helloHold))
	if got := e.forwarder(settled.Add(2 * helloHold)); got != other.ID {
		t.Errorf("while hellos are being lost, the forwarder is %v", got)
	}
	if got := e.forwarder(settled.Add(3 * helloHold)); got != self.ID {
		t.Errorf("after a real silence, the forwarder is %v", got)
	}
}

func TestTheLongestConnectedGatewayForwards(t *testing.T) {
	ours := connectedAt.UnixMilli()
	for name, test := range map[string]struct {
		rival   hello
		now     time.Time
		want    ibfproto.GatewayID
		gateway bool
	}{
		"senior":                     {hello{other, ours - 1}, settled, other.ID, true},
		"junior":                     {hello{lower, ours + 1}, settled, self.ID, true},
		"tie, higher ID":             {hello{other, ours}, settled, self.ID, true},
		"tie, lower ID":              {hello{lower, ours}, settled, lower.ID, true},
		"stopping":                   {hello{other, 0}, settled, self.ID, true},
		"not connected":              {hello{stranger, 1}, settled, self.ID, false},
		"an earlier run":             {hello{linkstate.Run{ID: other.ID, Instance: 2}, 1}, settled, self.ID, false},
		"its records may yet arrive": {hello{stranger, 1}, connectedAt.Add(learning / 2), stranger.ID, true},
	} {
		e := newElection()
		if !e.heard(otherMAC, test.rival, test.now) || e.heard(otherMAC, test.rival, test.now) {
			t.Errorf("%s: a station should be new exactly once", name)
		}
		if got, gateway := e.forwarder(test.now), e.isGateway(otherMAC, test.now); got != test.want || gateway != test.gateway {
			t.Errorf("%s: the forwarder is %v, and the rival counts as a gateway: %v", name, got, gateway)
		}
		if got := e.forwarder(test.now.Add(helloHold + time.Millisecond)); got != self.ID || len(e.rivals) > 0 {
			t.Errorf("%s: after its silence the forwarder is %v", name, got)
		}
	}
}

func TestNobodyForwardsBeforeListening(t *testing.T) {
	e := newElection()
	e.listening = settled.Add(listenFirst)
	if e.forwarder(settled) != 0 || e.forwarder(e.listening) != self.ID {
		t.Error("forwarding should begin when listening ends")
	}
}

// As when one gateway's hellos come back under many addresses.
func TestAFullTableKeepsTheForwarder(t *testing.T) {
	e := newElection()
	for now := settled; now.Before(settled.Add(3 * helloHold)); now = now.Add(helloInterval) {
		e.heard(otherMAC, hello{other, 1}, now)
		for i := range 4 * maxRivals {
			e.heard(endpoint.MAC{2, 0, 0, 0, byte(i >> 8), byte(i)}, hello{lower, 0}, now)
		}
		if got := e.forwarder(now); got != other.ID || len(e.rivals) > 2*maxRivals {
			t.Fatalf("after %v the forwarder is %v, with %d rivals", now.Sub(settled), got, len(e.rivals))
		}
	}
}

func FuzzHello(f *testing.F) {
	payload := func(h hello) []byte { return h.appendFrame(nil, otherMAC)[header.EthernetMinimumSize:] }
	f.Add(payload(hello{other, 1}))
	f.Add(append(payload(hello{stranger, -1}), "padding"...))
	f.Add(payload(hello{other, 1})[:helloLen-1])
	f.Fuzz(func(t *testing.T, b []byte) {
		h, ok := parseHello(b)
		if !ok {
			return
		}
		if !bytes.HasPrefix(b, payload(h)) {
			t.Fatalf("%x was read as %+v", b, h)
		}
		e := newElection()
		e.heard(otherMAC, h, settled)
		if !e.connected[h.run] && (e.forwarder(settled) != self.ID || e.isGateway(otherMAC, settled)) {
			t.Fatalf("%+v is believed", h)
		}
	})
}
