package gateway

import (
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/underlay/memnet"
)

func TestExpiredShimsNameTheirOriginTheCauseAndTheCure(t *testing.T) {
	for name, test := range map[string]struct {
		skewPerHop, period, delayPerHop time.Duration
		want                            []string
	}{
		"behind":         {skewPerHop: -290 * time.Second, want: []string{"the clock of g1 is more than 5m0s behind ours", "NTP"}},
		"ahead":          {skewPerHop: 290 * time.Second, want: []string{"the clock of g1 is more than 5m0s ahead of ours", "NTP"}},
		"slightly ahead": {skewPerHop: 90 * ms, period: 100 * ms, want: []string{"the clock of g1 is more than 100ms ahead of ours", "NTP"}},
		"a short period": {period: 100 * ms, delayPerHop: 90 * ms, want: []string{"packets from g1", "key_period of 100ms", "raise key_period there to 1s or more"}},
	} {
		inWorld(t, func(w *world) {
			origin := w.add()
			middle := w.add(origin)
			receiver := w.add(middle)
			origin.skew, receiver.skew, origin.config.KeyPeriod = test.skewPerHop, -test.skewPerHop, test.period
			w.setPath(origin, middle, memnet.Path{Delay: test.delayPerHop})
			w.setPath(middle, receiver, memnet.Path{Delay: test.delayPerHop})
			w.start()
			receiver.join(testGroup)
			time.Sleep(20*time.Second + 50*ms) // at this phase, one hop is within the period and two are not
			origin.send(testGroup, 0, 1, 2*time.Second)
			problems := receiver.Status().Problems
			for _, want := range test.want {
				if len(problems) != 1 || problems[0].Kind != "clock_skew" || problems[0].Subject != origin.name || !strings.Contains(problems[0].Message, want) {
					t.Errorf("%s: %q is not in %v", name, want, problems)
				}
			}
			if time.Sleep(time.Minute); len(receiver.Status().Problems) > 0 {
				t.Errorf("%s: with no more drops, the problem still stands", name)
			}
		})
	}
}

func TestALastingFaultOfTimeIsLoggedOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		origin := w.add()
		slow, wrong := w.add(origin), w.add(origin)
		origin.config.KeyPeriod, wrong.config.KeyPeriod, wrong.skew = 100*ms, time.Second, time.Minute
		w.setPath(origin, slow, memnet.Path{Delay: 350 * ms})
		w.start()
		slow.join(testGroup)
		wrong.join(testGroup)
		time.Sleep(5 * time.Second)
		origin.send(testGroup, 0, 300, 133*ms)
		for _, n := range []*node{slow, wrong} {
			if lines := n.log.count("clock_skew"); lines != 1 {
				t.Errorf("%s logged it %d times", n.name, lines)
			}
		}
	})
}
