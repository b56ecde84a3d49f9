package channel

import (
	"github.com/ibfgw/ibfgw/gateway/internal/link/parcel"
	"github.com/ibfgw/ibfgw/gateway/internal/link/ring"
)

// maxRemembered bounds the datagrams that a history, or the lanes, keep track of.
const maxRemembered = 1 << 17

// unit is one numbered packet or piece. It stays the same when it is sent again.
type unit struct {
	parcel        *parcel.Parcel // nil if there was no room to keep it
	first         moment         // when it was first sent
	place         place
	piece, pieces uint8 // no pieces: the whole packet
	dscp, resends uint8
	follows       bool // another in a pack, and so has its count
}

// history is the sender's record of one repaired space: the units of each count that has not been
// reported on. A resend takes a new count, so its own loss shows like any other, and a report
// that comes twice finds nothing left to do.
type history struct {
	dscp  uint8
	base  uint64 // the count of the first unit
	next  uint64
	units ring.Ring[unit]

	lastSent, lastMarker moment
	// A marker follows the last datagram until that is reported on, and answers reports of what is settled.
	tailDue, answerDue moment
}

func (h *history) add(u unit, now moment, t timing) {
	if h.units.Push(u); !u.follows {
		h.next++
	}
	h.lastSent, h.tailDue = now, now+t.tail(u.resends > 0)
}

// heardReport hands each unit that the report settles to decide, and reports whether any of them has arrived.
// A report that follows a lost one is of no use until that is repeated.
func (h *history) heardReport(r report, now moment, t timing, decide func(u unit, missing bool)) (arrived bool) {
	if r.from > h.base {
		return false
	}
	for run, missing := range r.all() {
		if missing {
			h.answerDue = max(now, h.lastMarker+t.markerAgain())
		}
		for h.base < min(run.end, h.next) {
			decide(h.pop(), missing)
			arrived = arrived || !missing
		}
	}
	return arrived
}

// forget drops the leading units that are too many, or were first sent before that moment.
func (h *history) forget(before moment, account *parcel.Account) {
	for h.units.Len() > 0 && (h.units.At(0).first < before || h.units.Len() > maxRemembered) {
		account.Free(h.pop().parcel)
	}
}

func (h *history) pop() unit {
	u := h.units.Pop()
	if h.units.Len() == 0 {
		h.base, h.tailDue = h.next, 0
	} else if !h.units.At(0).follows {
		h.base++
	}
	return u
}

func (h *history) due() moment { return earliest(h.tailDue, h.answerDue) }

func (h *history) marker(now moment, t timing) marker {
	if h.lastMarker, h.answerDue = now, 0; reached(h.tailDue, now) {
		h.tailDue = now + t.markerAgain()
	}
	return marker{dscp: h.dscp, next: h.next, settled: h.base}
}
