// Package queue is what waits for a link, and for how long: rate, priority and fairness.
// Nothing in it has a socket, goroutine, lock or clock.
package queue

import (
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/link/parcel"
)

const (
	// MaxWait is long enough to spread a video's key frame, and short enough for a stream to stay live.
	MaxWait = 200 * time.Millisecond
	// MaxBytes is MaxWait at over 300 Mbit/s.
	MaxBytes = 8 << 20

	// firstExpedited is CS5. EF and the classes of network control lie above it.
	firstExpedited = 40
)

// Rank is how urgent a queue's next packet is. The lower goes first.
type Rank int

// The ranks.
const (
	Expedited Rank = iota
	Sparse         // its flow has had nothing waiting of late
	Bulk
	Empty
)

// Queue holds the packets for one link. Expedited classes go first, up to half of what is sent.
// Within each half, flows take fair turns, and a full queue drops from the fattest.
type Queue struct {
	account             parcel.Account
	expedited, ordinary flows
	half                Half

	Stats Stats
}

// Stats are a queue's counts so far.
type Stats struct {
	Dropped, DroppedMulticast uint64
	// Delay is how long the packets that left lately had waited, smoothed.
	Delay time.Duration
}

// New returns an empty queue.
func New(store *parcel.Store) *Queue { return &Queue{account: store.Account()} }

// Len returns the number of packets that wait.
func (q *Queue) Len() int { return q.expedited.packets + q.ordinary.packets }

// Push keeps a packet, at the cost of others if need be.
func (q *Queue) Push(packet *parcel.Packet, now time.Time) {
	class := &q.ordinary
	if packet.DSCP >= firstExpedited {
		class = &q.expedited
	}
	for {
		if q.account.Held() < MaxBytes {
			if kept := q.account.Keep(packet); kept != nil {
				class.push(waiting{kept, packet.Label, now})
				return
			}
		}
		fattest, from := q.ordinary.fattest(), &q.ordinary
		if other := q.expedited.fattest(); fattest == nil || other != nil && other.bytes > fattest.bytes {
			fattest, from = other, &q.expedited
		}
		if fattest == nil {
			q.count(packet.Label)
			return
		}
		q.dropDatagram(from, fattest)
	}
}

// Next drops what has waited too long, and returns the rank of the packet that Pop would.
func (q *Queue) Next(now time.Time) Rank {
	_, _, rank := q.next(now)
	return rank
}

// Pop returns the packet whose turn it is, for the caller to release. The queue must not be Empty.
func (q *Queue) Pop(now time.Time) parcel.Packet {
	class, f, _ := q.next(now)
	w := class.take(f)
	f.deficit -= len(w.parcel.Bytes)
	q.half.Sent(class == &q.expedited, len(w.parcel.Bytes))
	q.Stats.Delay += (now.Sub(w.since) - q.Stats.Delay) / 8
	return q.account.Take(w.parcel, w.label)
}

// Clear empties the queue, and returns how many packets it held.
func (q *Queue) Clear() (packets int) {
	packets = q.Len()
	for _, class := range []*flows{&q.expedited, &q.ordinary} {
		for _, f := range class.byHash {
			for f.waiting.Len() > 0 {
				q.account.Free(f.waiting.Pop().parcel)
			}
		}
		*class = flows{}
	}
	return packets
}

func (q *Queue) next(now time.Time) (*flows, *flow, Rank) {
	urgent, _ := q.due(&q.expedited, now)
	other, rank := q.due(&q.ordinary, now)
	if urgent != nil && (other == nil || q.half.Allows()) {
		return &q.expedited, urgent, Expedited
	}
	return &q.ordinary, other, rank
}

// due returns the class's flow whose turn it is. Once a datagram's first fragment has left, the rest may be late.
func (q *Queue) due(class *flows, now time.Time) (*flow, Rank) {
	for {
		f, rank := class.turn()
		if f == nil {
			return nil, Empty
		}
		patience, head := MaxWait, f.waiting.At(0)
		if head.label.Continues {
			patience *= 2
		}
		if now.Sub(head.since) <= patience {
			return f, rank
		}
		q.dropDatagram(class, f)
	}
}

// dropDatagram drops a flow's oldest packet, and the fragments that are useless without it.
func (q *Queue) dropDatagram(class *flows, f *flow) {
	for more := true; more; more = f.waiting.Len() > 0 && f.waiting.At(0).label.Continues {
		w := class.take(f)
		q.account.Free(w.parcel)
		q.count(w.label)
	}
}

func (q *Queue) count(label parcel.Label) {
	if q.Stats.Dropped++; label.Multicast {
		q.Stats.DroppedMulticast++
	}
}

// Half lets expedited packets go first while they are no more than half of all that is sent.
// The zero value is ready for use.
type Half struct{ lead int }

// maxLead is the burst by which expedited packets may run ahead of the others.
const maxLead = 16 << 10

// Allows reports whether an expedited packet may go before the others.
func (h *Half) Allows() bool { return h.lead < maxLead }

// Sent notes a packet. What goes while the other half has nothing to send is not held against it.
func (h *Half) Sent(expedited bool, bytes int) {
	if !expedited {
		h.lead = max(h.lead-bytes, 0)
	} else if h.Allows() {
		h.lead += bytes
	}
}
