package turns

import (
	"runtime"
	"sync/atomic"
	"testing"
)

func TestOnlyABacklogGivesOthersATurn(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	const rounds = 100
	othersRan := func(waits bool) (times int) {
		var turn Turn
		for range rounds {
			var ran atomic.Bool
			go ran.Store(true)
			for range 2 {
				if turn.Spend(longest / 2); waits {
					turn.End()
				}
			}
			if ran.Load() {
				times++
			}
		}
		return times
	}
	// The scheduler now and then has its own way.
	if backlog, idle := othersRan(false), othersRan(true); backlog < rounds/2 || idle > rounds/2 {
		t.Errorf("of %d rounds, another goroutine ran in %d beside a backlog, and in %d beside none", rounds, backlog, idle)
	}
}
