package seal

import (
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/netstack"
)

const (
	// MaxWait outlasts a few resends on the links' TCP, by which keys travel.
	MaxWait = 3 * time.Second
	// One origin holds no more bytes than it leaves free.
	maxWaitingBytes = 32 << 20
	waiterBytes     = 96
)

// Waiting holds the packets that have overtaken their key. The zero value is ready. It is not safe for concurrent use.
type Waiting struct {
	origins map[ibfproto.GatewayID]*queue
	bytes   int
}

type queue struct {
	waiters []waiter // the oldest first
	bytes   int
}

type waiter struct {
	netstack.Frame
	serial uint32
	since  time.Time
}

// Add keeps a copy of the frame, if there is room.
func (w *Waiting) Add(origin ibfproto.GatewayID, serial uint32, frame netstack.Frame, now time.Time) bool {
	q, cost := w.origins[origin], len(frame.Packet)+waiterBytes
	if q == nil {
		q = new(queue)
	}
	if q.bytes+cost > maxWaitingBytes-w.bytes {
		return false
	}
	if w.origins == nil {
		w.origins = map[ibfproto.GatewayID]*queue{}
	}
	frame.Packet = slices.Clone(frame.Packet)
	q.waiters, q.bytes, w.bytes, w.origins[origin] = append(q.waiters, waiter{frame, serial, now}), q.bytes+cost, w.bytes+cost, q
	return true
}

// Release returns, in their order, the origin's frames whose key has come.
func (w *Waiting) Release(origin ibfproto.GatewayID, hasKey func(serial uint32) bool) []netstack.Frame {
	return w.take(origin, func(one waiter) bool { return hasKey(one.serial) })
}

// Expire returns the frames that have waited too long.
func (w *Waiting) Expire(now time.Time) (frames []netstack.Frame) {
	for origin := range w.origins {
		frames = append(frames, w.take(origin, func(one waiter) bool { return now.Sub(one.since) > MaxWait })...)
	}
	return frames
}

func (w *Waiting) take(origin ibfproto.GatewayID, chosen func(waiter) bool) (frames []netstack.Frame) {
	q := w.origins[origin]
	if q == nil {
		return nil
	}
	q.waiters = slices.DeleteFunc(q.waiters, func(one waiter) bool {
		if !chosen(one) {
			return false
		}
		cost := len(one.Packet) + waiterBytes
		frames, q.bytes, w.bytes = append(frames, one.Frame), q.bytes-cost, w.bytes-cost
		return true
	})
	if len(q.waiters) == 0 {
		delete(w.origins, origin)
	}
	return frames
}
