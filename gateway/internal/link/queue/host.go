package queue

import "time"

// Socket says how many of its bytes the host has not yet put on the wire, and how many it could hold.
type Socket interface{ Waiting() (bytes, capacity int) }

// HostLimit keeps the host's own queue for one socket short, as Linux's byte queue limits do for a NIC.
// Behind a shaper, packets then wait in our queue, which is fair and bounded in time, and the
// link's probes and control stream do not wait behind seconds of them. The zero value is ready for use.
type HostLimit struct {
	limit     int
	waiting   int // at most: what the last look found, and all that was sent since
	looked    time.Time
	fullSince time.Time // zero if the host has run dry since it was last full
}

const (
	minHostLimit, firstHostLimit, maxHostLimit = 8 << 10, 128 << 10, 1 << 20
	// Chunk is the most that goes to the kernel at once: one message with segmentation offload.
	Chunk = 64_000

	// HostPoll is how often to look again while there is no room.
	HostPoll = time.Millisecond
	// The limit doubles if the host sends half of it within quick, and halves if the host stays busy for slow.
	quick, slow = 5 * time.Millisecond, 100 * time.Millisecond
)

// Room returns how many bytes may be sent now. It asks the socket only when the limit may be near.
func (h *HostLimit) Room(now time.Time, socket Socket) int {
	if h.limit == 0 {
		h.limit = firstHostLimit
	}
	if h.limit-h.waiting >= Chunk {
		return h.limit - h.waiting
	}
	waiting, capacity := socket.Waiting()
	switch since := now.Sub(h.looked); {
	case waiting == 0 && since < quick && h.waiting >= h.limit/2:
		h.limit, h.fullSince = max(min(2*h.limit, maxHostLimit, capacity/2), h.limit), time.Time{}
	case waiting == 0 && since > slow:
		h.limit, h.fullSince = min(h.limit, firstHostLimit), time.Time{}
	case waiting == 0:
		h.fullSince = time.Time{}
	case waiting < h.limit:
	case h.fullSince.IsZero():
		h.fullSince = now
	case now.Sub(h.fullSince) >= slow:
		h.limit, h.fullSince = max(h.limit/2, minHostLimit), now
	}
	h.waiting, h.looked = waiting, now
	return h.limit - waiting
}

// Charge notes what was sent. The kernel counts its own bookkeeping too.
func (h *HostLimit) Charge(datagrams, bytes int) {
	const bookkeeping = 512
	h.waiting += bytes + datagrams*bookkeeping
}
