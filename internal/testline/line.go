// Package testline models one direction of a line, for the networks that tests run on.
// It has no clock, goroutine or packets of its own: it is told of each packet, and says its fate.
package testline

import (
	"math/rand/v2"
	"time"
)

// Conditions are a queue, and then a wire that delays and loses. The zero value is perfect.
type Conditions struct {
	Delay time.Duration
	// Jitter adds up to this much to each packet's delay, evenly. Nothing else reorders.
	Jitter time.Duration

	// Loss is the share of packets that the wire loses, from 0 to 1.
	Loss float64
	// LossRun is the mean number of packets lost in a row. Unset, each is lost by itself.
	LossRun float64
	// Cut loses everything.
	Cut bool

	// Rate is in bits a second. Unset, there is no limit.
	Rate int
	// Queue is how many bytes may wait for the rate, beyond which a new packet is dropped.
	// Unset, the line is a policer: nothing waits, and what exceeds the rate by policerBurst is dropped.
	Queue int
}

// policerBurst is how far a policer lets a sender run ahead of its rate.
const policerBurst = 10 * time.Millisecond

// Fate is what becomes of a packet.
type Fate int

// A lost packet has had its share of the rate. A dropped one has not.
const (
	Delivered Fate = iota
	Lost           // on the wire
	Dropped        // by the queue or the policer
)

// Passage is a packet's way along the line.
type Passage struct {
	Fate    Fate
	Leaves  time.Time // the queue, unless it is dropped
	Arrives time.Time // if it is delivered
}

// Line is the state of one direction.
type Line struct {
	// Conditions may change between packets. Those under way keep their times.
	Conditions

	random      *rand.Rand
	queue       Backlog
	lastLeaves  time.Time
	lastArrives time.Time // without its jitter
	paidUntil   time.Time // when the rate will have covered all that the policer passed
	losing      bool
}

// New returns a perfect line. The same source and the same packets give the same passages.
func New(source rand.Source) *Line { return &Line{random: rand.New(source)} }

// Carry takes a packet of that many bytes. The time must not run backwards between calls.
func (l *Line) Carry(now time.Time, size int) Passage {
	leaves, admitted := l.admit(now, size)
	if !admitted {
		return Passage{Fate: Dropped}
	}
	l.lastLeaves = leaves
	if l.losing = l.losesNext(); l.losing || l.Cut {
		return Passage{Fate: Lost, Leaves: leaves}
	}
	l.lastArrives = later(l.lastArrives, leaves.Add(l.Delay))
	arrives := l.lastArrives
	if l.Jitter > 0 {
		arrives = arrives.Add(time.Duration(l.random.Int64N(int64(l.Jitter))))
	}
	return Passage{Fate: Delivered, Leaves: leaves, Arrives: arrives}
}

func (l *Line) admit(now time.Time, size int) (leaves time.Time, admitted bool) {
	turn := later(now, l.lastLeaves)
	if l.Rate == 0 {
		return turn, true
	}
	sending := time.Duration(size) * 8 * time.Second / time.Duration(l.Rate)
	if l.Queue == 0 {
		if l.paidUntil.Sub(now) > policerBurst {
			return time.Time{}, false
		}
		l.paidUntil = later(now, l.paidUntil).Add(sending)
		return turn, true
	}
	if waiting := l.queue.Bytes(now); waiting > 0 && waiting+size > l.Queue {
		return time.Time{}, false
	}
	leaves = turn.Add(sending)
	l.queue.Add(leaves, size)
	return leaves, true
}

// losesNext is Gilbert's model of two states. Runs are never shorter than independent loss makes them.
func (l *Line) losesNext() bool {
	if l.Loss <= 0 || l.Loss >= 1 {
		return l.Loss >= 1
	}
	goesOn := max(l.Loss, 1-1/max(1, l.LossRun))
	if l.losing {
		return l.random.Float64() < goesOn
	}
	return l.random.Float64() < l.Loss*(1-goesOn)/(1-l.Loss)
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
