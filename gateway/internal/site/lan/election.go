package lan

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
)

// Gateways on a LAN find each other by a hello in a bare Ethernet frame, which no IP router
// or reflector passes on: "ibfgw", version (1), ID (6), instance (8), connected since (8).
const (
	helloEtherType = 0x88b5 // IEEE's first local experimental type
	helloMagic     = "ibfgw\x01"
	helloLen       = len(helloMagic) + 6 + 8 + 8

	helloInterval = 200 * time.Millisecond
	helloHold     = 6 * helloInterval
	// listenFirst is how long a gateway waits for hellos before it forwards.
	listenFirst = 2 * helloInterval
	// learning is how long a newly connected gateway may not yet have a rival's records.
	learning  = 2 * time.Second
	maxRivals = 64
)

var helloMAC = endpoint.MAC{0x03, 'i', 'b', 'f', 'g', 'w'}

type hello struct {
	run linkstate.Run
	// connectedMS is when it last joined up with other gateways; zero if it is alone or stopping.
	connectedMS int64
}

func (h hello) appendFrame(b []byte, from endpoint.MAC) []byte {
	id, order := h.run.ID.Bytes(), binary.BigEndian
	b = order.AppendUint16(slices.Concat(b, helloMAC[:], from[:]), helloEtherType)
	b = append(append(b, helloMagic...), id[:]...)
	return order.AppendUint64(order.AppendUint64(b, h.run.Instance), uint64(h.connectedMS))
}

func parseHello(payload []byte) (h hello, ok bool) {
	if len(payload) < helloLen || !bytes.HasPrefix(payload, []byte(helloMagic)) {
		return h, false
	}
	b, order := payload[len(helloMagic):], binary.BigEndian
	return hello{linkstate.Run{ID: ibfproto.IDFromBytes([6]byte(b)), Instance: order.Uint64(b[6:])}, int64(order.Uint64(b[14:]))}, true
}

// election picks the one gateway that forwards for a LAN: the one that has been connected the
// longest, so that a newcomer disturbs nothing. A rival counts only if the overlay connects
// it to us. If not, each of us serves its own part. Hellos are not signed: like ARP, they trust the LAN.
type election struct {
	ours      hello
	station   endpoint.MAC
	connected map[linkstate.Run]bool
	listening time.Time // until
	rivals    map[endpoint.MAC]rival
}

type rival struct {
	hello
	heard time.Time
}

// setConnected reports whether our hello has changed.
func (e *election) setConnected(connected map[linkstate.Run]bool, now time.Time) bool {
	e.connected = connected
	alone := len(connected) <= 1
	if alone == (e.ours.connectedMS == 0) {
		return false
	}
	if e.ours.connectedMS = now.UnixMilli(); alone {
		e.ours.connectedMS = 0
	}
	return true
}

// heard reports whether the station is new to us.
func (e *election) heard(station endpoint.MAC, h hello, now time.Time) bool {
	_, known := e.rivals[station]
	full := len(e.rivals) >= 2*maxRivals || len(e.rivals) >= maxRivals && !e.connected[h.run]
	if full && !known {
		return false
	}
	e.rivals[station] = rival{h, now}
	return !known
}

// excuseSilence is for when our socket has overflowed, and may have lost hellos.
// A rival that has died still stops counting, since the overlay no longer connects it.
func (e *election) excuseSilence(now time.Time) {
	for station, r := range e.rivals {
		if e.connected[r.run] {
			e.rivals[station] = rival{r.hello, now}
		}
	}
}

// forwarder returns the gateway that should forward now, or zero while we are still listening.
func (e *election) forwarder(now time.Time) ibfproto.GatewayID {
	maps.DeleteFunc(e.rivals, func(_ endpoint.MAC, r rival) bool { return now.Sub(r.heard) > helloHold })
	if now.Before(e.listening) {
		return 0
	}
	best := e.ours
	for _, r := range e.rivals {
		senior := cmp.Or(cmp.Compare(r.connectedMS, best.connectedMS), cmp.Compare(r.run.ID, best.run.ID)) < 0
		if r.connectedMS > 0 && senior && e.believes(r, now) {
			best = r.hello
		}
	}
	return best.run.ID
}

// hasSeniorTwin reports whether another interface of this gateway is on the LAN, and serves it.
func (e *election) hasSeniorTwin() bool {
	for station, r := range e.rivals {
		if r.run == e.ours.run && bytes.Compare(station[:], e.station[:]) < 0 {
			return true
		}
	}
	return false
}

func (e *election) believes(r rival, now time.Time) bool {
	return e.connected[r.run] || now.Sub(time.UnixMilli(e.ours.connectedMS)) < learning
}

// isGateway reports whether a station is another gateway of our overlay.
func (e *election) isGateway(station endpoint.MAC, now time.Time) bool {
	r, known := e.rivals[station]
	return known && e.believes(r, now)
}
