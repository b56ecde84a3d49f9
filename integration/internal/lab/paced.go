package lab

import (
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// Pace is the shape of a stream.
type Pace struct {
	Rate  int // datagrams a second, on average
	Count int
	Burst int // how many go back to back; unset, one
}

// due returns when a datagram is to go, counted from the first.
func (p Pace) due(index int) time.Duration {
	return time.Duration(index-index%max(1, p.Burst)) * time.Second / time.Duration(p.Rate)
}

// Paced is a stream that a Sender sends in the background.
type Paced struct {
	sender  *Sender
	first   int
	stopped atomic.Bool
	done    chan struct{}
	sentAt  []time.Time // to be read when done
}

// Pace starts a stream. The sender must send nothing else until it ends. If the machine holds it up,
// it catches up. A failure to send shows as a gap, like any other loss.
func (s *Sender) Pace(pace Pace) *Paced {
	p := &Paced{sender: s, first: s.Sent(), done: make(chan struct{}), sentAt: make([]time.Time, 0, pace.Count)}
	go func() {
		defer close(p.done)
		defer addProcessor()()
		start := time.Now()
		for i := 0; i < pace.Count && p.sleepUntil(start.Add(pace.due(i))); i++ {
			p.sentAt = append(p.sentAt, time.Now())
			_ = s.send()
		}
	}()
	s.host.TB.Cleanup(p.Stop)
	return p
}

// sleepUntil reports false if the stream is stopped. Go's own timers would bunch datagrams by the millisecond.
func (p *Paced) sleepUntil(at time.Time) bool {
	for !p.stopped.Load() {
		left := time.Until(at)
		if left <= 0 {
			return true
		}
		_ = unix.Nanosleep(new(unix.NsecToTimespec(min(left, 20*time.Millisecond).Nanoseconds())), nil) // a signal only ends it early
	}
	return false
}

// Ended reports whether nothing more will be sent.
func (p *Paced) Ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Wait returns when nothing more will be sent.
func (p *Paced) Wait() { <-p.done }

// Stop ends the stream early.
func (p *Paced) Stop() {
	p.stopped.Store(true)
	p.Wait()
}
