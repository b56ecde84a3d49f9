package link

import (
	"cmp"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/session"
)

// fitness is how well a connection carries just now.
type fitness int

const (
	unfit     fitness = iota
	detoured          // only through other gateways
	faltering         // it has not timed out, and may be about to
	sound
)

// candidate is all that the choice among a neighbour's connections depends on.
type candidate struct {
	fitness fitness
	// Both ends know these alike.
	outdated bool
	cost     uint16 // that its dialler has configured for the address, or else its acceptor
	rank     uint64

	began, upSince time.Time
	lastProbe      time.Time
}

// beats prefers current certificates, then the cheaper address, and else goes by lot.
func (c candidate) beats(other candidate) bool {
	if c.outdated != other.outdated {
		return other.outdated
	}
	return cmp.Or(cmp.Compare(c.cost, other.cost), cmp.Compare(c.rank, other.rank)) < 0
}

const none = -1

// choose returns the index of the connection that should serve the link, or none.
func choose(candidates []candidate) int {
	best := none
	for i, c := range candidates {
		if c.fitness != unfit && (best == none || c.fitness > candidates[best].fitness || c.fitness == candidates[best].fitness && c.beats(candidates[best])) {
			best = i
		}
	}
	return best
}

// handover is far longer than a datagram is in flight.
const handover = time.Second

// redundant reports whether a connection may close, now that another has had time to take over at both ends.
// The ends may differ on fitness, so one that is up never closes for that: each could close the other's choice.
func (c candidate) redundant(serving candidate, now time.Time) bool {
	if c.beats(serving) && (c.fitness >= faltering || now.Sub(c.began) < session.StreamTimeout) {
		return false // it will take over once its datagrams work, which is several round trips away
	}
	// Being up is not enough: the peer may have lost that connection, and dialled this one in its place.
	return serving.fitness == sound && now.Sub(serving.upSince) > handover && serving.lastProbe.Sub(c.began) > handover
}
