package site

import "time"

const (
	greetingInterval = 2 * time.Second
	// greetRegardless covers a port that passes a frame or two before it blocks.
	greetRegardless = 3 * greetingInterval
	// greetAtMost outlasts the 50 s that spanning tree may take.
	greetAtMost = time.Minute
)

// greeting says when to introduce ourselves again on a link that has just come up. A switch's port has a
// carrier long before it forwards, and the next query of the standard's own start-up is half a minute away.
// The zero value is never due.
type greeting struct {
	began, next time.Time
	heard       bool // something has come from the link since the last one
	answered    int  // greetings in a row after which something came
}

func newGreeting(now time.Time) greeting {
	return greeting{began: now, next: now.Add(greetingInterval)}
}

func (g *greeting) due(now time.Time) bool {
	if g.next.IsZero() || now.Before(g.next) {
		return false
	}
	// What came after one greeting may have come by chance, once the port had opened. The next has surely got through.
	if g.answered++; !g.heard {
		g.answered = 0
	}
	age := now.Sub(g.began)
	if g.heard, g.next = false, now.Add(greetingInterval); age > greetAtMost || age > greetRegardless && g.answered >= 2 {
		g.next = time.Time{}
	}
	return !g.next.IsZero()
}
