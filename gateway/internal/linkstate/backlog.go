package linkstate

import "slices"

// backlog is the slots of one run that a neighbour lacks. No slot waits for ever, however
// fast the others change.
type backlog struct {
	slots  []slot // sorted
	cursor slot   // the pages are swept in a circle, and go on from here
	urgent int    // how many records in a row have gone before the pages
}

// maxUrgent lets an identity, terms and links go together.
const maxUrgent = 3

func (b *backlog) add(s slot) {
	if i, queued := slices.BinarySearch(b.slots, s); !queued {
		b.slots = slices.Insert(b.slots, i, s)
	}
}

// take needs a backlog that is not empty. An identity always goes first, since nothing can be
// checked without it. Terms and links go before the pages, but leave them a turn.
func (b *backlog) take() slot {
	i, _ := slices.BinarySearch(b.slots, slotGroups)
	if i == len(b.slots) || i > 0 && (b.urgent < maxUrgent || b.slots[0] == slotIdentity) {
		i, b.urgent = 0, b.urgent+1
	} else {
		if onward, _ := slices.BinarySearch(b.slots, b.cursor); i < onward && onward < len(b.slots) {
			i = onward
		}
		b.cursor, b.urgent = b.slots[i]+1, 0
	}
	s := b.slots[i]
	b.slots = slices.Delete(b.slots, i, i+1)
	return s
}
