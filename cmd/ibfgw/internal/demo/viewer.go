package demo

import (
	"net"
	"sync"
	"time"
)

// viewer notes how a stream of distinct datagrams reaches one member.
type viewer struct {
	mu         sync.Mutex
	seen       map[string]bool
	duplicates int
	last       time.Time
	longestGap time.Duration
}

// watch reads until the socket's deadline.
func (v *viewer) watch(member net.PacketConn) {
	for buffer := make([]byte, 100); ; {
		n, _, err := member.ReadFrom(buffer)
		if err != nil {
			return
		}
		v.note(string(buffer[:n]), time.Now())
	}
}

func (v *viewer) note(text string, now time.Time) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.seen[text] {
		v.duplicates++
		return
	}
	if len(v.seen) > 0 {
		v.longestGap = max(v.longestGap, now.Sub(v.last))
	}
	v.seen[text], v.last = true, now
}

func (v *viewer) tally() (got, duplicates int, longestGap time.Duration) {
	v.mu.Lock()
	defer v.mu.Unlock()
	return len(v.seen), v.duplicates, v.longestGap
}
