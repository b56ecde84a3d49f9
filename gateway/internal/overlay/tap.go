package overlay

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ibfgw/ibfgw/netstack"
)

// Tap borrows the frames on all links, inside the encryption: inbound ones before they are
// verified. It runs on the data path, on several goroutines, and must not wait.
type Tap func(frames []netstack.Frame, outbound bool)

const inbound, outbound = false, true

// taps costs the data path one atomic load while there are none.
type taps struct {
	mu     sync.Mutex // for writers
	active atomic.Pointer[[]*Tap]
}

// AddTap shows frames to the tap until remove is called. A call may still be under way after that.
func (o *Overlay) AddTap(tap Tap) (remove func()) {
	o.taps.change(func(list []*Tap) []*Tap { return append(list, &tap) })
	return func() {
		o.taps.change(func(list []*Tap) []*Tap {
			return slices.DeleteFunc(list, func(other *Tap) bool { return other == &tap })
		})
	}
}

func (t *taps) change(edit func([]*Tap) []*Tap) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.active.Store(new(edit(slices.Clone(t.list()))))
}

func (t *taps) list() []*Tap {
	if list := t.active.Load(); list != nil {
		return *list
	}
	return nil
}

func (t *taps) show(frames []netstack.Frame, direction bool) {
	for _, tap := range t.list() {
		(*tap)(frames, direction)
	}
}
