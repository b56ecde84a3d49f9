package merge

import (
	"cmp"
	"slices"

	"gvisor.dev/gvisor/pkg/buffer"
)

// backlog holds packets by rising number, in pooled memory.
type backlog struct {
	entries []held
	gone    int // entries that have been popped
	bytes   int
}

type held struct {
	number  int64
	layout  uint8
	arrived moment
	packet  *buffer.View
}

func (b *backlog) len() int     { return len(b.entries) - b.gone }
func (b *backlog) first() *held { return &b.entries[b.gone] }

func (b *backlog) search(number int64) (int, bool) {
	i, found := slices.BinarySearchFunc(b.entries[b.gone:], number, func(h held, number int64) int { return cmp.Compare(h.number, number) })
	return b.gone + i, found
}

func (b *backlog) has(number int64) bool {
	_, found := b.search(number)
	return found
}

// insert and pop return the memory that the packet takes.
func (b *backlog) insert(number int64, c *Copy, now moment) (bytes int) {
	i, _ := b.search(number)
	b.entries = slices.Insert(b.entries, i, held{number, c.Layout, now, buffer.NewViewWithData(c.Packet)})
	bytes = b.entries[i].size()
	b.bytes += bytes
	return bytes
}

func (b *backlog) pop() (bytes int) {
	const keptEntries = 256
	bytes = b.first().size()
	b.first().packet.Release()
	b.bytes -= bytes
	if b.gone++; b.gone >= b.len() {
		b.entries, b.gone = slices.Delete(b.entries, 0, b.gone), 0
	}
	if cap(b.entries) > max(keptEntries, 8*len(b.entries)) {
		b.entries = slices.Clone(b.entries)
	}
	return bytes
}

func (h *held) size() int {
	const overhead = 128
	return overhead + h.packet.Capacity()
}
