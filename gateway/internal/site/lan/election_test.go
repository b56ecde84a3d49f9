package lan

import (
	"bytes"
	"crypto/ed25519"
	"slices"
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
	selfMAC, otherMAC     = endpoint.MAC{2, 5}, endpoint.MAC{2, 7}
	hostMAC               = endpoint.MAC{2, 66}
)

func unsigned(run linkstate.Run, connectedMS int64) hello {
	return hello{run: run, connectedMS: connectedMS}
}

// amongFirstRelease returns the election of a gateway whose fellows do not sign.
func amongFirstRelease() *election {
	e := newElection(self, 0)
	e.setFellows(Fellows{self: nil, other: nil, lower: nil}, connectedAt)
	return &e
}

func TestOverloadMakesNoSecondForwarder(t *testing.T) {
	e := amongFirstRelease()
	e.heard(otherMAC, unsigned(other, 1), settled)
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
		"senior":                     {unsigned(other, ours-1), settled, other.ID, true},
		"junior":                     {unsigned(lower, ours+1), settled, self.ID, true},
		"tie, higher ID":             {unsigned(other, ours), settled, self.ID, true},
		"tie, lower ID":              {unsigned(lower, ours), settled, lower.ID, true},
		"stopping":                   {unsigned(other, 0), settled, self.ID, true},
		"not connected":              {unsigned(stranger, 1), settled, self.ID, false},
		"an earlier run":             {unsigned(linkstate.Run{ID: other.ID, Instance: 2}, 1), settled, self.ID, false},
		"its records may yet arrive": {unsigned(stranger, 1), connectedAt.Add(learning / 2), stranger.ID, true},
	} {
		e := amongFirstRelease()
		first, _ := e.heard(otherMAC, test.rival, test.now)
		if second, _ := e.heard(otherMAC, test.rival, test.now); !first || second {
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
	e := amongFirstRelease()
	e.enter(selfMAC, settled)
	if e.forwarder(settled.Add(listenFirst-1)) != 0 || e.forwarder(settled.Add(listenFirst)) != self.ID {
		t.Error("forwarding should begin when listening ends")
	}
}

// As when one gateway's hellos come back under many addresses.
func TestAFullTableKeepsTheForwarder(t *testing.T) {
	e := amongFirstRelease()
	for now := settled; now.Before(settled.Add(3 * helloHold)); now = now.Add(helloInterval) {
		e.heard(otherMAC, unsigned(other, 1), now)
		for i := range 4 * maxRivals {
			e.heard(endpoint.MAC{2, 0, 0, 0, byte(i >> 8), byte(i)}, unsigned(lower, 0), now)
		}
		if got := e.forwarder(now); got != other.ID || len(e.rivals) > 2*maxRivals {
			t.Fatalf("after %v the forwarder is %v, with %d rivals", now.Sub(settled), got, len(e.rivals))
		}
	}
}

var (
	keys    = map[linkstate.Run]ed25519.PrivateKey{self: keyOf(self), other: keyOf(other)}
	signers = Fellows{self: verifierOf(self), other: verifierOf(other), lower: nil}
)

func keyOf(run linkstate.Run) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(run.ID)}, ed25519.SeedSize))
}

func verifierOf(run linkstate.Run) func(text, signature []byte) bool {
	return func(text, signature []byte) bool {
		return ed25519.Verify(ed25519.PublicKey(keys[run][ed25519.SeedSize:]), text, signature)
	}
}

// signer is one interface of a gateway that signs.
type signer struct{ election }

func newSigner(run linkstate.Run, station endpoint.MAC, handicap int64, connected time.Time) *signer {
	s := &signer{newElection(run, handicap)}
	s.enter(station, connected)
	s.setFellows(signers, connected)
	return s
}

func (s *signer) say() (frame []byte) {
	return s.nextHello().appendFrame(nil, s.station, func(text []byte) []byte { return ed25519.Sign(keys[s.ours.run], text) })
}

func (s *signer) hear(frame []byte, now time.Time) (answer, forged bool) {
	from := endpoint.MAC(frame[6:])
	h, _ := parseHello(from, frame[header.EthernetMinimumSize:])
	return s.heard(from, h, now)
}

// meet passes one hello, and then only those that are called for at once.
func meet(a, b *signer, now time.Time) {
	for answer := true; answer; a, b = b, a {
		answer, _ = b.hear(a.say(), now)
	}
}

// pair returns us and a senior rival, who have not met yet.
func pair() (us, senior *signer) {
	return newSigner(self, selfMAC, 0, connectedAt), newSigner(other, otherMAC, 0, connectedAt.Add(-time.Hour))
}

func (s *signer) expect(t *testing.T, when string, now time.Time, want linkstate.Run) {
	t.Helper()
	if got := s.forwarder(now); got != want.ID {
		t.Errorf("%s: the forwarder is %v, want %v", when, got, want.ID)
	}
}

func TestGatewaysThatSignAgreeAfterOneExchange(t *testing.T) {
	us, senior := pair()
	meet(us, senior, settled)
	us.expect(t, "for us", settled, other)
	senior.expect(t, "for the senior", settled, other)
	if !us.present(other.ID) || !senior.present(self.ID) || !senior.isGateway(selfMAC, settled) || us.isGateway(hostMAC, settled) {
		t.Error("each should know the other for a gateway, and nobody else")
	}
	us.enter(selfMAC, settled)
	meet(us, senior, settled)
	us.expect(t, "after our interface came up again", settled.Add(listenFirst), other)

	senior.ours.connectedMS = 0
	us.hear(senior.say(), settled)
	us.expect(t, "after it resigned", settled.Add(listenFirst), self)
}

func TestAnAlteredHelloIsForged(t *testing.T) {
	const payload = header.EthernetMinimumSize
	for name, alter := range map[string]func(frame []byte) []byte{
		"from another MAC address": func(f []byte) []byte { copy(f[6:], hostMAC[:]); return f },
		"its signature cut off":    func(f []byte) []byte { return f[:len(f)-ed25519.SignatureSize] },
		"as of the first release":  func(f []byte) []byte { return f[:payload+unsignedLen] },
		"another seniority":        func(f []byte) []byte { f[payload+unsignedLen-1]++; return f },
		"another sequence":         func(f []byte) []byte { f[payload+unsignedLen]++; return f },
		"another answer":           func(f []byte) []byte { f[payload+answersOffset]++; return f },
	} {
		us, senior := pair()
		senior.hear(us.say(), settled)
		if answer, forged := us.hear(alter(senior.say()), settled); answer || !forged || len(us.rivals) > 0 {
			t.Errorf("%s: answered: %v, forged: %v, rivals: %d", name, answer, forged, len(us.rivals))
		}
	}
}

func TestARecordingElectsNobody(t *testing.T) {
	later := settled.Add(2 * helloHold)
	for name, meanwhile := range map[string]func(us *signer, recording []byte){
		"while the rival falls silent": func(us *signer, recording []byte) {
			us.hear(recording, settled)
			us.hear(recording, settled.Add(helloHold))
		},
		"after the rival has gone": func(us *signer, recording []byte) {
			us.hear(recording, settled)
			us.forwarder(later)
		},
		"made while our interface was down": func(us *signer, _ []byte) { us.enter(selfMAC, settled) },
		"after we restarted":                func(us *signer, _ []byte) { *us = *newSigner(self, selfMAC, 0, connectedAt) },
		"after its sequence is forgotten": func(us *signer, recording []byte) {
			us.hear(recording, settled)
			us.forwarder(later)
			us.overflowSequences()
		},
	} {
		us, senior := pair()
		meet(us, senior, settled)
		recording := senior.say()
		meanwhile(us, recording)
		us.hear(recording, later)
		if us.expect(t, name, later, self); us.isGateway(otherMAC, later) || len(us.sequences) > 16*maxRivals {
			t.Errorf("%s: it counts as a gateway, or %d sequences are too many", name, len(us.sequences))
		}
	}
}

func (s *signer) overflowSequences() {
	for i := range uint64(16 * maxRivals) {
		s.remember(seat{challenge: i}, 1)
	}
}

func TestALiveForwarderIsNotUnseated(t *testing.T) {
	for name, disturb := range map[string]func(us, senior *signer, old []byte){
		"by its older hello":         func(us, _ *signer, old []byte) { us.hear(old, settled) },
		"when it no longer hears us": func(_, senior *signer, _ []byte) { clear(senior.rivals) },
		"by our new challenge":       func(us, _ *signer, _ []byte) { us.overflowSequences() },
		"by its hello from another VLAN": func(us, _ *signer, _ []byte) {
			elsewhere := newSigner(other, otherMAC, 0, connectedAt)
			elsewhere.ours.sequence = 1000
			us.hear(elsewhere.say(), settled)
		},
	} {
		us, senior := pair()
		old := senior.say()
		meet(us, senior, settled)
		disturb(us, senior, old)
		us.expect(t, name, settled, other)
		us.hear(senior.say(), settled.Add(helloHold))
		us.expect(t, name+", later", settled.Add(2*helloHold), other)
	}
}

func TestThoseWhoCannotSignCrowdOutNobodyWhoCan(t *testing.T) {
	us, senior := pair()
	for i := range 4 * maxRivals {
		us.heard(endpoint.MAC{2, 0, 0, 0, 1, byte(i)}, unsigned(stranger, 1), settled)
	}
	us.heard(hostMAC, unsigned(lower, connectedAt.UnixMilli()-1), settled)
	us.expect(t, "among strangers", settled, lower)
	for i := range 4 * maxRivals {
		us.heard(endpoint.MAC{2, 0, 0, 0, 2, byte(i)}, unsigned(lower, 0), settled)
	}
	meet(us, senior, settled)
	us.expect(t, "among copies", settled, other)
}

func TestTheFirstReleaseStillTakesPart(t *testing.T) {
	const start = "\x03ibfgw" + "\x02\x05\x00\x00\x00\x00" + "\x88\xb5" + "ibfgw\x01"
	theirs := start + "\x00\x00\x00\x00\x00\x03" + "\x00\x00\x00\x00\x00\x00\x00\x01" + "\x00\x00\x00\x00\x00\x00\x00\x09"
	for _, padding := range []int{0, 18, 200} {
		us, _ := pair()
		if _, forged := us.hear(append([]byte(theirs), make([]byte, padding)...), settled); forged {
			t.Errorf("with %d bytes of padding it is forged", padding)
		}
		us.expect(t, "after its hello", settled, lower)
	}
	us := newSigner(self, selfMAC, 0, time.UnixMilli(9))
	if ours, want := us.say(), start+"\x00\x00\x00\x00\x00\x05"+theirs[len(start)+6:]; !bytes.HasPrefix(ours, []byte(want)) {
		t.Errorf("ours is %x, and should begin with %x", ours, want)
	}
}

func TestAGatewayThatOnlyTakesIsJuniorToOneThatServes(t *testing.T) {
	us, taker := newSigner(self, selfMAC, 0, connectedAt), newSigner(other, otherMAC, upstreamHandicap, connectedAt.AddDate(-20, 0, 0))
	meet(us, taker, settled)
	us.expect(t, "for us", settled, self)
	taker.expect(t, "for the taker", settled, self)
	taker.heard(hostMAC, unsigned(stranger, 1), settled)
	taker.expect(t, "after a stranger's hello", settled, self)
}

func TestOneOfTwoInterfacesOnALANServesIt(t *testing.T) {
	for name, test := range map[string]struct {
		handicap  int64 // of the one with the lower address
		lowYields bool
	}{"alike": {0, false}, "one is upstream": {upstreamHandicap, true}} {
		low, high := newSigner(self, selfMAC, test.handicap, connectedAt), newSigner(self, otherMAC, 0, connectedAt)
		if high.hear(low.say(), settled); high.hasSeniorTwin() {
			t.Errorf("%s: a hello that may come from another LAN makes a twin", name)
		}
		meet(high, low, settled)
		if low.hasSeniorTwin() != test.lowYields || high.hasSeniorTwin() == test.lowYields {
			t.Errorf("%s: the lower yields: %v, the higher: %v", name, low.hasSeniorTwin(), high.hasSeniorTwin())
		}
	}
}

func FuzzHello(f *testing.F) {
	payload := func(h hello) []byte {
		return h.appendFrame(nil, otherMAC, func([]byte) []byte { return h.signature })[header.EthernetMinimumSize:]
	}
	us, senior := pair()
	senior.hear(us.say(), settled)
	f.Add(senior.say()[header.EthernetMinimumSize:])
	f.Add(payload(unsigned(other, 1)))
	f.Add(append(payload(unsigned(stranger, -1)), "padding"...))
	f.Add(payload(unsigned(lower, 1))[:unsignedLen])
	f.Add(payload(unsigned(other, 1))[:unsignedLen-1])
	f.Fuzz(func(t *testing.T, b []byte) {
		h, ok := parseHello(otherMAC, b)
		if !ok {
			return
		}
		again := payload(h)
		if h.signature == nil {
			again = again[:unsignedLen]
		} else if !bytes.Equal(slices.Concat(h.text, h.signature), slices.Concat(otherMAC[:], again)) {
			t.Fatalf("the signature of %x covers %x", b, h.text)
		}
		if !bytes.HasPrefix(b, again) {
			t.Fatalf("%x was read as %+v", b, h)
		}
		// No input can know this election's challenge.
		e, _ := pair()
		e.heard(otherMAC, h, settled)
		if h.run != lower && (e.forwarder(settled) != self.ID || e.isGateway(otherMAC, settled)) {
			t.Fatalf("%+v is believed", h)
		}
	})
}
