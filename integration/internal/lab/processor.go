package lab

import (
	"runtime"
	"sync"
)

var processorsMu sync.Mutex

// addProcessor is for a goroutine that waits in short system calls. It keeps one of Go's processors
// meanwhile, for lack of which others would wait for milliseconds.
func addProcessor() (remove func()) {
	add := func(count int) {
		processorsMu.Lock()
		defer processorsMu.Unlock()
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + count)
	}
	add(1)
	return func() { add(-1) }
}
