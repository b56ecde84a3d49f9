// Package turns keeps a goroutine that reads from Go's poller from starving the others that do.
//
// The thread that the poller has woken for one reader polls no more until that reader waits again.
// A reader with a backlog never waits, and its raw system calls tell the scheduler nothing.
package turns

import "runtime"

// longest is a few milliseconds' work.
const longest = 1024

// Turn counts a reader's packets since it last waited. The zero value is ready for use.
type Turn struct{ packets int }

// End notes that the reader has nothing left, and will wait.
func (t *Turn) End() { t.packets = 0 }

// Spend counts packets that have been passed on. After many it yields, which sets an idle thread polling.
func (t *Turn) Spend(packets int) {
	if t.packets += packets; t.packets >= longest {
		t.packets = 0
		runtime.Gosched()
	}
}
