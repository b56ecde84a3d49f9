package lab

import (
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/internal/testpki"
)

// Patience is how long a condition may take on a busy machine. Only a failing test waits it out.
const Patience = 30 * time.Second

// Lab is one test's network. Everything in it goes when the test ends.
type Lab struct {
	TB testing.TB
	CA *testpki.CA

	internet *Internet
	sites    []*Site
}

// New skips the test if namespaces cannot be made.
func New(tb testing.TB) *Lab {
	tb.Helper()
	if unavailable != nil {
		Skip(tb, unavailable.Error())
	}
	return &Lab{TB: tb, CA: testpki.New(tb)}
}

// Must fails the test on an error.
func (l *Lab) Must(err error) {
	l.TB.Helper()
	if err != nil {
		l.TB.Fatal(err)
	}
}

// Await returns once the condition holds, and fails the test if it never does.
func (l *Lab) Await(what string, condition func() bool) {
	l.TB.Helper()
	for deadline, pause := time.Now().Add(Patience), time.Millisecond; !condition(); pause = min(2*pause, 20*time.Millisecond) {
		if time.Now().After(deadline) {
			l.TB.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(pause)
	}
}
