package memnet

import (
	"sync"
	"time"

	"github.com/ibfgw/ibfgw/internal/testline"
)

// sendBuffer is a socket's account of what it has sent and its host still holds.
type sendBuffer struct {
	mu       sync.Mutex
	capacity int
	backlog  testline.Backlog
}

func newSendBuffer(capacity int) *sendBuffer { return &sendBuffer{capacity: capacity} }

func (b *sendBuffer) resize(capacity int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.capacity = capacity
}

// hold counts that many bytes until they leave the host.
func (b *sendBuffer) hold(leaves time.Time, size int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if now := time.Now(); leaves.After(now) {
		b.backlog.Add(leaves, size)
	}
}

func (b *sendBuffer) waiting() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.backlog.Bytes(time.Now())
}

// full also says when a blocked sender wakes: as in Linux, once half of the buffer is free.
func (b *sendBuffer) full() (wakes time.Time, full bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	if waiting := b.backlog.Bytes(now); waiting == 0 || waiting < b.capacity {
		return time.Time{}, false
	}
	return b.backlog.DownTo(now, b.capacity/2), true
}

// awaitRoom blocks while the buffer is full. It reports false if the socket is closed meanwhile.
func (b *sendBuffer) awaitRoom(closed <-chan struct{}) bool {
	for wakes, full := b.full(); full; wakes, full = b.full() {
		select {
		case <-timer(wakes):
		case <-closed:
			return false
		}
	}
	return true
}
