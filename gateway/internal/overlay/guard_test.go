package overlay

import (
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/ibfproto"
)

func TestAGuesserIsNoticedAtAnyPaceThatCouldPayOff(t *testing.T) {
	const never = 24 * time.Hour
	for name, test := range map[string]struct {
		failures      int
		every         time.Duration
		raised, named time.Duration // at the latest
	}{
		"four a second":          {1, tickInterval, 70 * time.Second, 75 * time.Second},
		"one in ten seconds":     {1, 10 * time.Second, 70 * time.Minute, 75 * time.Minute},
		"250 each minute":        {250, time.Minute, time.Minute, 10 * time.Minute},
		"a few strays each hour": {100, time.Hour, never, never},
		"many strays each hour":  {10_000, time.Hour, 0, never},
	} {
		var g guard
		raised, named := never, never
		for age := time.Duration(0); age < 6*time.Hour && named == never; age += tickInterval {
			for i := 0; age%test.every == 0 && i < test.failures; i++ {
				g.noteFailure(1)
			}
			if g.weigh(time.Unix(0, 0).Add(age), func(ibfproto.GatewayID) { named = age }); !g.until.IsZero() {
				raised = min(raised, age)
			}
		}
		if raised > test.raised || named > test.named || (raised == never) != (test.raised == never) || (named == never) != (test.named == never) {
			t.Errorf("%s: the guard went up after %v, and named it after %v", name, raised, named)
		}
	}
}
