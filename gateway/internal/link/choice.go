package link

import (
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/session"
)

// candidate is all that the choice among a neighbour's connections depends on.
type candidate struct {
	rank             uint64
	usable, outdated bool
	began, upSince   time.Time
	lastProbe        time.Time
}

// beats prefers current certificates, and else goes by lot. Both ends judge alike.
func (c candidate) beats(other candidate) bool {
	if c.outdated != other.outdated {
		return other.outdated
	}
	return c.rank < other.rank
}

const none = -1

// choose returns the index of the connection that should serve the link, or none.
func choose(candidates []candidate) int {
	best := none
	for i, c := range candidates {
		if c.usable && (best == none || c.beats(candidates[best])) {
			best = i
		}
	}
	return best
}

// handover is far longer than a datagram is in flight.
const handover = time.Second

// redundant reports whether a connection may close, now that another has had time to take over at both ends.
func (c candidate) redundant(serving candidate, now time.Time) bool {
	if c.beats(serving) && now.Sub(c.began) < session.StreamTimeout {
		return false // it will take over once UDP works, which is several round trips away
	}
	// Being up is not enough: the peer may have lost that connection, and dialled this one in its place.
	return now.Sub(serving.upSince) > handover && serving.lastProbe.Sub(c.began) > handover
}
