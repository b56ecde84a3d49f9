package link

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"
)

const (
	udpHeaderLen = 8
	// maxPathMTU is a jumbo frame.
	maxPathMTU = 9000

	searchRound = 250 * time.Millisecond
	// A search ends after this many rounds without gain, and begins again after searchAgain.
	fruitlessRounds = 2
	searchAgain     = time.Minute
	// blackHoleRounds is how long big datagrams may go unconfirmed on a link that is up.
	blackHoleRounds = 6
)

// commonMTUs are tried first, so that most paths are known by the time that the link is up.
var commonMTUs = []int{maxPathMTU, 1500, 1492, 1460, 1450, 1420, 1400, 1280}

// path finds the largest datagram that reaches the peer, by probing and without ICMP
// (RFC 8899). Each probe reports the largest datagram that came since the one before,
// so steady traffic confirms the size at no cost.
type path struct {
	// The data path uses these without a lock.
	size            atomic.Int32 // the largest UDP payload known to arrive
	largestSent     maximum
	largestReceived maximum
	heard           atomic.Bool // an authentic datagram came since the last tick
	// joined is set once probes that were sent as one GSO message have arrived. Some NICs and
	// drivers accept such messages and then corrupt them, which no error would reveal.
	joined atomic.Bool

	headers, floor int

	// The session's lock guards the rest.
	fruitless     int
	nextRound     time.Time
	nextSearch    time.Time
	unconfirmed   int // the largest size that was sent and not yet reported back
	strikes       int
	joinedArrived bool // the peer's joined probes reach us
}

func (p *path) init(remote netip.Addr) {
	// Every IPv4 path carries 576 bytes, and every IPv6 path 1280.
	p.headers, p.floor = 20+udpHeaderLen, 576
	if remote.Is6() {
		p.headers, p.floor = 40+udpHeaderLen, 1280
	}
	p.floor -= p.headers
	p.size.Store(int32(p.floor))
}

func (p *path) mtu() int { return int(p.size.Load()) + p.headers }

// report fills in what an outgoing probe says about the path towards us.
func (p *path) report(out *probe) {
	out.largest, out.joinedArrived = uint16(p.largestReceived.Swap(0)), p.joinedArrived
}

func (p *path) heardProbe(in probe) {
	arrived := min(int(in.largest), maxPathMTU-p.headers)
	if arrived > int(p.size.Load()) {
		p.size.Store(int32(arrived))
		p.fruitless = 0
	}
	if arrived >= p.unconfirmed {
		p.unconfirmed, p.strikes = 0, 0
	}
	p.joinedArrived = p.joinedArrived || in.joined
	if in.joinedArrived {
		p.joined.Store(true)
	}
}

// beginSearch returns the first sizes to probe, the largest first.
func (p *path) beginSearch(now time.Time) (sizes []int) {
	p.fruitless, p.nextRound, p.nextSearch = 0, now.Add(searchRound), now.Add(searchAgain)
	for _, mtu := range commonMTUs {
		if mtu > p.mtu() {
			sizes = append(sizes, mtu-p.headers)
		}
	}
	return sizes
}

// sizesToProbe is called on each tick while the link is up.
func (p *path) sizesToProbe(now time.Time) (sizes []int) {
	if now.Before(p.nextRound) {
		return nil
	}
	p.nextRound = now.Add(searchRound)
	size := int(p.size.Load())

	if p.unconfirmed > p.floor {
		p.strikes++
	}
	p.unconfirmed = min(max(p.unconfirmed, int(p.largestSent.Swap(0))), size)
	switch {
	case p.strikes >= blackHoleRounds:
		p.size.Store(int32(p.floor))
		p.unconfirmed, p.strikes = 0, 0
		return p.beginSearch(now)
	case p.strikes > 0 && p.unconfirmed > p.floor:
		return []int{p.unconfirmed}
	case p.fruitless < fruitlessRounds:
		// Each round finds the highest bit of what is still to gain.
		p.fruitless++
		for gain := 1; size+gain+p.headers <= maxPathMTU; gain *= 2 {
			sizes = append(sizes, size+gain)
		}
		slices.Reverse(sizes)
		return sizes
	case now.After(p.nextSearch):
		return p.beginSearch(now)
	}
	return nil
}

// maximum is a high-water mark. A race can lose a mark, which only delays a confirmation.
type maximum struct{ atomic.Int32 }

func (m *maximum) raise(value int) {
	if int32(value) > m.Load() {
		m.Store(int32(value))
	}
}
