package site

import (
	"testing"
	"time"
)

func TestWeGreetUntilTheLinkHasSurelyHeardUs(t *testing.T) {
	for opens, want := range map[time.Duration]time.Duration{
		0: greetRegardless, 30 * time.Second: 30*time.Second + greetingInterval, time.Hour: greetAtMost,
	} {
		began := time.Unix(1e9, 0)
		g, last := newGreeting(began), time.Duration(0)
		for age := time.Duration(0); age < 2*greetAtMost; age += 100 * time.Millisecond {
			if g.due(began.Add(age)) {
				g.heard, last = age >= opens, age
			}
		}
		if last != want {
			t.Errorf("with a port that opens after %v, the last greeting went after %v, and not %v", opens, last, want)
		}
	}
}
