package queue

import (
	"math"
	"time"
)

// Unlimited is the room where nothing sets a limit.
const Unlimited = math.MaxInt32

// burst is how much of an idle time a Bucket saves up. It covers a timer that fires late,
// and is what a line a little faster than the rate may have to queue.
const burst = 5 * time.Millisecond

// Bucket holds a sender to a rate. Whoever has any room may send a whole packet, and owes the rest.
// The zero value has no limit.
type Bucket struct {
	rate      uint64 // bits a second
	paidUntil time.Time
}

// SetRate changes the rate, in bits a second. Zero lifts the limit.
func (b *Bucket) SetRate(rate uint64) {
	if rate != b.rate {
		*b = Bucket{rate: rate}
	}
}

// Rate returns the rate.
func (b *Bucket) Rate() uint64 { return b.rate }

// Room returns how many bytes may be sent now.
func (b *Bucket) Room(now time.Time) int {
	if b.rate == 0 {
		return Unlimited
	}
	return int(min(math.Ceil(min(now.Sub(b.paidUntil), burst).Seconds()*float64(b.rate)/8), Unlimited))
}

// Wait returns how long it takes until there is room.
func (b *Bucket) Wait(now time.Time) time.Duration {
	if b.Room(now) > 0 {
		return 0
	}
	return b.paidUntil.Sub(now) + 1
}

// ChargeUnasked notes bytes that could not wait for room. They put off what does wait by a moment at most.
func (b *Bucket) ChargeUnasked(now time.Time, bytes int) {
	if before := b.paidUntil; b.rate != 0 {
		if b.Charge(now, bytes); b.paidUntil.After(now.Add(MaxWait / 2)) {
			b.paidUntil = before
		}
	}
}

// Charge notes bytes that were sent.
func (b *Bucket) Charge(now time.Time, bytes int) {
	if b.rate == 0 {
		return
	}
	if saved := now.Add(-burst); b.paidUntil.Before(saved) {
		b.paidUntil = saved
	}
	b.paidUntil = b.paidUntil.Add(time.Duration(float64(bytes) * 8 / float64(b.rate) * float64(time.Second)))
}
