package channel

import (
	"net/netip"
	"slices"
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

// mtuSearch finds the largest datagram that reaches the peer, by probing and without ICMP
// (RFC 8899). Each probe reports the largest datagram that came since the one before,
// so steady traffic confirms the size at no cost.
type mtuSearch struct {
	size int // the largest UDP payload known to arrive
	// joined is set once probes that were sent as one GSO message have arrived. Some NICs and
	// drivers accept such messages and then corrupt them, which no error would reveal.
	joined bool

	headers, floor               int
	largestSent, largestReceived int
	fruitless                    int
	nextRound, nextSearch        time.Time
	unconfirmed                  int // the largest size that was sent and not yet reported back
	strikes                      int
	joinedArrived                bool // the peer's joined probes reach us
}

func newMTUSearch(remote netip.Addr) mtuSearch {
	// Every IPv4 path carries 576 bytes, and every IPv6 path 1280.
	headers, floor := 20+udpHeaderLen, 576
	if remote.Is6() {
		headers, floor = 40+udpHeaderLen, 1280
	}
	return mtuSearch{size: floor - headers, headers: headers, floor: floor - headers}
}

func (m *mtuSearch) pathMTU() int      { return m.size + m.headers }
func (m *mtuSearch) sent(size int)     { m.largestSent = max(m.largestSent, size) }
func (m *mtuSearch) received(size int) { m.largestReceived = max(m.largestReceived, size) }

// report fills in what an outgoing probe says about the path towards us.
func (m *mtuSearch) report(out *probe) {
	out.largest, out.joinedArrived = uint16(m.largestReceived), m.joinedArrived
	m.largestReceived = 0
}

func (m *mtuSearch) heardProbe(in probe) {
	arrived := min(int(in.largest), maxPathMTU-m.headers)
	if arrived > m.size {
		m.size, m.fruitless = arrived, 0
	}
	if arrived >= m.unconfirmed {
		m.unconfirmed, m.strikes = 0, 0
	}
	m.joinedArrived = m.joinedArrived || in.joined
	m.joined = m.joined || in.joinedArrived
}

// beginSearch returns the first sizes to probe, the largest first.
func (m *mtuSearch) beginSearch(now time.Time) (sizes []int) {
	m.fruitless, m.nextRound, m.nextSearch = 0, now.Add(searchRound), now.Add(searchAgain)
	for _, mtu := range commonMTUs {
		if mtu > m.pathMTU() {
			sizes = append(sizes, mtu-m.headers)
		}
	}
	return sizes
}

// sizesToProbe is called on each tick while the link is up.
func (m *mtuSearch) sizesToProbe(now time.Time) (sizes []int) {
	if now.Before(m.nextRound) {
		return nil
	}
	m.nextRound = now.Add(searchRound)
	if m.unconfirmed > m.floor {
		m.strikes++
	}
	m.unconfirmed, m.largestSent = min(max(m.unconfirmed, m.largestSent), m.size), 0
	switch {
	case m.strikes >= blackHoleRounds:
		m.size, m.unconfirmed, m.strikes = m.floor, 0, 0
		return m.beginSearch(now)
	case m.strikes > 0 && m.unconfirmed > m.floor:
		return []int{m.unconfirmed}
	case m.fruitless < fruitlessRounds:
		// Each round finds the highest bit of what is still to gain.
		m.fruitless++
		for gain := 1; m.size+gain+m.headers <= maxPathMTU; gain *= 2 {
			sizes = append(sizes, m.size+gain)
		}
		slices.Reverse(sizes)
		return sizes
	case now.After(m.nextSearch):
		return m.beginSearch(now)
	}
	return nil
}
