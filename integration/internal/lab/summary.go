package lab

import (
	"slices"
	"time"
)

// Summary is how a paced stream arrived. Only Duplicated looks at more than a datagram's first copy.
type Summary struct {
	Sent, Lost, Duplicated int
	Reordered              int           // came after one with a higher number
	Median, P99            time.Duration // from send to receive
	// LongestGap is the longest time between two arrivals. What is lost at either end shows only in Lost.
	LongestGap time.Duration
}

// Summary waits until the stream has been sent, and then until all of it has come or the grace has passed.
// A test that expects no loss gives Patience.
func (r *Receiver) Summary(p *Paced, grace time.Duration) Summary {
	p.Wait()
	for deadline := time.Now().Add(grace); ; time.Sleep(20 * time.Millisecond) {
		late := time.Now().After(deadline)
		if s := summarize(p.first, p.sentAt, r.From(p.sender)); s.Lost == 0 || late {
			return s
		}
	}
}

func summarize(first int, sentAt []time.Time, arrivals []Arrival) Summary {
	s := Summary{Sent: len(sentAt)}
	seen, highest := make([]bool, len(sentAt)), 0
	var delays []time.Duration
	var previous time.Time
	for _, arrival := range arrivals {
		index := arrival.Number - first
		if index < 0 || index >= len(sentAt) {
			continue
		}
		if seen[index] {
			s.Duplicated++
			continue
		}
		if index < highest {
			s.Reordered++
		}
		if len(delays) > 0 {
			s.LongestGap = max(s.LongestGap, arrival.At.Sub(previous))
		}
		seen[index], highest, previous = true, max(highest, index), arrival.At
		delays = append(delays, arrival.At.Sub(sentAt[index]))
	}
	if s.Lost = s.Sent - len(delays); len(delays) > 0 {
		slices.Sort(delays)
		percentile := func(p int) time.Duration { return delays[(len(delays)*p+99)/100-1] }
		s.Median, s.P99 = percentile(50), percentile(99)
	}
	return s
}
