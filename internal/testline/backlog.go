package testline

import (
	"slices"
	"time"
)

// Backlog counts bytes that wait, each until a known time. The zero value is empty.
type Backlog struct {
	waiting []waiting // by time
	bytes   int
}

type waiting struct {
	until time.Time
	size  int
}

// Add counts that many bytes until they leave.
func (b *Backlog) Add(leaves time.Time, size int) {
	at := len(b.waiting)
	for at > 0 && b.waiting[at-1].until.After(leaves) {
		at--
	}
	b.waiting, b.bytes = slices.Insert(b.waiting, at, waiting{leaves, size}), b.bytes+size
}

// Bytes returns how many still wait. The time must not run backwards between calls.
func (b *Backlog) Bytes(now time.Time) int {
	for ; len(b.waiting) > 0 && !b.waiting[0].until.After(now); b.waiting = b.waiting[1:] {
		b.bytes -= b.waiting[0].size
	}
	return b.bytes
}
