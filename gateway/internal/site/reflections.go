package site

import (
	"fmt"
	"hash/maphash"
	"sync"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
)

const (
	// reflectionWindow is how long a payload is remembered after it was last seen.
	reflectionWindow = 2 * time.Second
	// A payload that several send may come from each twice at once, and then once in each echoPace:
	// two hosts can well ask the same question. A loop is faster, and dies at its first drop.
	echoPace = 250 * time.Millisecond
	// A sender that overruns this on several different payloads is a reflector for a while,
	// and may then repeat nothing.
	reflectorEvidence = 3
	reflectorHold     = time.Minute

	reflectionSlots = 1 << 14
	reflectorSlots  = 1 << 8
)

// reflections breaks the loop that someone else's reflector makes by joining two of our sites
// behind our back. A reflector sends what it hears as its own packet, so only the payload gives
// it away. The tables are fixed, and a collision merely forgets.
type reflections struct {
	seed  maphash.Seed
	epoch time.Time

	mu         sync.Mutex
	payloads   [reflectionSlots]sighting
	echoes     [reflectionSlots]echo
	reflectors [reflectorSlots]suspect
}

type sighting struct {
	payload, sender uint64
	at              time.Duration
	contestedUntil  time.Duration // a window past its last change of sender
}

type echo struct {
	key  uint64        // of the payload and the sender
	debt time.Duration // the time by which its echoes so far are paid for
}

type suspect struct {
	sender, lastPayload uint64
	evidence            int
	until               time.Duration
}

func newReflections() *reflections { return &reflections{seed: maphash.MakeSeed(), epoch: time.Now()} }

// reflected judges a multicast packet. On a LAN, station is a hash of the sender's MAC address,
// since a reflector may keep the original's IP address.
func (s *Site) reflected(from *port, flow *ibfproto.Flow, packet []byte, station uint32) bool {
	r := s.reflections
	sender := uint64(station)
	if !from.shared {
		sender = maphash.Comparable(r.seed, flow.Source)
	}
	start, ok := startOfDatagram(packet)
	if !ok {
		return false
	}
	reflected, reflector := r.judge(maphash.Comparable(r.seed, flow.Destination)^maphash.Bytes(r.seed, start), sender, time.Since(r.epoch))
	if reflector && s.mayWarn() {
		s.config.Problems.Report(problems.Site, flow.Source.String(), fmt.Sprintf(
			"packets from %v repeat those of other senders, and the repeats are dropped; remove the reflector that joins two sites", flow.Source))
	}
	return reflected
}

// startOfDatagram returns bytes that are the same in a reflector's copy, however that is
// fragmented. A later fragment has none: it may be mere padding, and is useless without the first.
func startOfDatagram(packet []byte) ([]byte, bool) {
	const fitsFirstFragment = 1200
	skip, offset := header.IPv6MinimumSize, uint16(0)
	if header.IPVersion(packet) == header.IPv4Version {
		skip, offset = int(header.IPv4(packet).HeaderLength()), header.IPv4(packet).FragmentOffset()
	} else if header.IPv6(packet).NextHeader() == header.IPv6FragmentHeader {
		skip, offset = skip+header.IPv6FragmentHeaderSize, header.IPv6Fragment(packet[skip:]).FragmentOffset()
	}
	payload := packet[min(skip+header.UDPMinimumSize, len(packet)):]
	return payload[:min(len(payload), fitsFirstFragment)], offset == 0
}

func (r *reflections) judge(payload, sender uint64, now time.Duration) (reflected, reflector bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	seen := &r.payloads[payload%reflectionSlots]
	if seen.payload != payload || now-seen.at > reflectionWindow {
		*seen = sighting{payload: payload, sender: sender, at: now}
		return false, false
	}
	// The reflector's copy may have overtaken the original, so being first proves nothing.
	if seen.at = now; sender != seen.sender {
		seen.sender, seen.contestedUntil = sender, now+reflectionWindow
	}
	contested := now < seen.contestedUntil
	known := &r.reflectors[sender%reflectorSlots]
	suspected := known.sender == sender && now < known.until
	if !contested && (!suspected || known.evidence < reflectorEvidence) {
		return false, false // a host may repeat itself as often as it likes
	}
	if !suspected {
		*known = suspect{sender: sender}
	}
	if known.evidence < reflectorEvidence && r.affordable(payload^sender, now) {
		return false, false
	}
	// Its own repeats are no evidence, or a host that was once suspected could never clear itself.
	if contested && known.lastPayload != payload {
		known.lastPayload, known.evidence, known.until = payload, known.evidence+1, now+reflectorHold
	}
	return true, known.evidence >= reflectorEvidence
}

func (r *reflections) affordable(key uint64, now time.Duration) bool {
	e := &r.echoes[key%reflectionSlots]
	if e.key != key || e.debt < now {
		*e = echo{key: key, debt: now}
	}
	if e.debt-now > echoPace {
		return false
	}
	e.debt += echoPace
	return true
}
