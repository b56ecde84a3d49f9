//go:build race

package gateway

import "runtime"

// The race detector crashes when two threads run the timers of one synctest bubble
// (go.dev/issue/78156). On one thread it still sees races, since it goes by ordering.
func init() { runtime.GOMAXPROCS(1) }

// A seed takes several times as long here, so make test runs all of them once more without the detector.
func init() { *seeds /= 4 }
