//go:build !race

package merge

import (
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/ibfproto"
)

func TestAnEstablishedStreamAllocatesNothing(t *testing.T) {
	passed, now := 0, time.Time{}
	m, c := New(func([]byte) { passed++ }, drops.New(), now), &Copy{Packet: make([]byte, 1200)}
	allocations := testing.AllocsPerRun(1000, func() {
		next := uint32(passed)
		now = now.Add(ms)
		for _, c.Number = range [...]ibfproto.Number{{Count: next + 1}, {Count: next, Second: true}, {Count: next + 1, Second: true}} {
			m.Take(c, now)
		}
	})
	if allocations > 0 || passed != 2002 {
		t.Errorf("%v allocations for each round, and %d packets passed", allocations, passed)
	}
}
