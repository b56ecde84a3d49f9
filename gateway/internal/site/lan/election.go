package lan

import (
	"bytes"
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/endpoint"
)

const (
	helloInterval = 200 * time.Millisecond
	helloHold     = 6 * helloInterval
	// listenFirst is how long a gateway waits for hellos before it forwards.
	listenFirst = 2 * helloInterval
	// learning is how long a newly connected gateway may not yet have a rival's records.
	learning  = 2 * time.Second
	maxRivals = 64
	// upstreamHandicap makes a gateway that only takes from a LAN junior to any that serves its hosts too.
	upstreamHandicap = 1 << 50
)

// Fellows are the runs that the overlay connects to us, our own among them.
// Each has the check of its hellos' signatures, or nil if its release does not sign.
type Fellows map[linkstate.Run]func(text, signature []byte) bool

// election picks the one gateway that forwards for a LAN: the one that has been connected the
// longest, so that a newcomer disturbs nothing. A rival counts only if the overlay connects
// it to us. If not, each of us serves its own part.
type election struct {
	ours        hello
	handicap    int64
	station     endpoint.MAC
	fellows     Fellows
	connectedAt time.Time
	listening   time.Time // until
	rivals      map[seat]rival
	// sequences holds the last of each authentic seat. It outlasts the rival, which a recording could otherwise bring back.
	sequences map[seat]uint64
}

// seat is one interface of one run, since it last came up. The challenge tells apart VLANs that share a MAC address.
type seat struct {
	station   endpoint.MAC
	run       linkstate.Run
	challenge uint64
}

type rival struct {
	hello
	heard  time.Time
	proven bool // this hello, or an earlier one from its seat, was signed and answered our challenge
}

func newElection(self linkstate.Run, handicap int64) election {
	return election{ours: hello{run: self}, handicap: handicap, rivals: map[seat]rival{}, sequences: map[seat]uint64{}}
}

// enter begins anew, on an interface that has come up.
func (e *election) enter(station endpoint.MAC, now time.Time) {
	e.station, e.listening, e.ours.challenge = station, now.Add(listenFirst), rand.Uint64()
	clear(e.rivals)
}

// setFellows reports whether our hello has changed.
func (e *election) setFellows(fellows Fellows, now time.Time) bool {
	e.fellows = fellows
	alone := len(fellows) <= 1
	if alone == (e.ours.connectedMS == 0) {
		return false
	}
	if e.connectedAt, e.ours.connectedMS = now, now.UnixMilli()+e.handicap; alone {
		e.connectedAt, e.ours.connectedMS = time.Time{}, 0
	}
	return true
}

// nextHello answers the challenge of each rival.
func (e *election) nextHello() hello {
	e.ours.sequence++
	h := e.ours
	for _, r := range e.rivals {
		if r.signature != nil {
			h.answers = append(h.answers, r.challenge)
		}
	}
	return h
}

// heard takes in a hello. It reports whether that calls for ours at once, and whether it is forged or copied.
func (e *election) heard(station endpoint.MAC, h hello, now time.Time) (answer, forged bool) {
	at := seat{station, h.run, h.challenge}
	verify, connected := e.fellows[h.run]
	if verify != nil {
		if h.signature == nil || !verify(h.text, h.signature) {
			return false, true
		}
		if h.sequence <= e.sequences[at] {
			return false, false // a LAN may repeat a frame by itself
		}
	}
	before, known := e.rivals[at]
	// Strangers cannot crowd out the connected, nor those who cannot sign the ones who can.
	room := maxRivals / 2
	if verify != nil {
		room = 2 * maxRivals
	} else if connected {
		room = maxRivals
	}
	if !known && len(e.rivals) >= room {
		return false, false
	}
	if verify != nil {
		e.remember(at, h.sequence)
	}
	// A rival that no longer hears us stops answering, but it still forwards.
	e.rivals[at] = rival{h, now, verify != nil && (before.proven || slices.Contains(h.answers, e.ours.challenge))}
	return !known, false
}

// remember makes room by a new challenge, which voids every recording at once.
func (e *election) remember(at seat, sequence uint64) {
	if _, known := e.sequences[at]; !known && len(e.sequences) >= 16*maxRivals {
		maps.DeleteFunc(e.sequences, func(at seat, _ uint64) bool { return !e.rivals[at].proven })
		e.ours.challenge = rand.Uint64()
	}
	e.sequences[at] = sequence
}

// excuseSilence is for when our socket has overflowed, and may have lost hellos.
// A rival that has died still stops counting, since the overlay no longer connects it.
func (e *election) excuseSilence(now time.Time) {
	for at, r := range e.rivals {
		if e.trusts(r) {
			r.heard = now
			e.rivals[at] = r
		}
	}
}

// forwarder returns the gateway that should forward now, or zero while we are still listening.
func (e *election) forwarder(now time.Time) ibfproto.GatewayID {
	maps.DeleteFunc(e.rivals, func(_ seat, r rival) bool { return now.Sub(r.heard) > helloHold })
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
	for at, r := range e.rivals {
		if r.run == e.ours.run && r.proven && cmp.Or(cmp.Compare(r.connectedMS, e.ours.connectedMS), bytes.Compare(at.station[:], e.station[:])) < 0 {
			return true
		}
	}
	return false
}

func (e *election) trusts(r rival) bool {
	verify, connected := e.fellows[r.run]
	return connected && (verify == nil || r.proven)
}

func (e *election) believes(r rival, now time.Time) bool {
	return e.trusts(r) || now.Sub(e.connectedAt) < learning
}

// isGateway reports whether a station is another gateway of our overlay.
func (e *election) isGateway(station endpoint.MAC, now time.Time) bool {
	for at, r := range e.rivals {
		if at.station == station && e.believes(r, now) {
			return true
		}
	}
	return false
}

// present reports whether a gateway is on the LAN.
func (e *election) present(id ibfproto.GatewayID) bool {
	for _, r := range e.rivals {
		if r.run.ID == id && e.trusts(r) {
			return true
		}
	}
	return false
}
