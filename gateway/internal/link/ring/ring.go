// Package ring is a first-in, first-out queue that allocates only to grow.
package ring

// Ring is empty as its zero value.
type Ring[T any] struct {
	items        []T // a power of two of them
	head, length int
}

// Len returns the number of items.
func (r *Ring[T]) Len() int { return r.length }

// At returns the item that has i before it. The pointer is valid until the next Push.
func (r *Ring[T]) At(i int) *T { return &r.items[(r.head+i)&(len(r.items)-1)] }

// Push adds an item at the back.
func (r *Ring[T]) Push(item T) {
	if r.length == len(r.items) {
		grown := make([]T, max(2*r.length, 4))
		copy(grown[copy(grown, r.items[r.head:]):], r.items[:r.head])
		r.items, r.head = grown, 0
	}
	*r.At(r.length) = item
	r.length++
}

// Pop removes the item at the front, of which there must be one.
func (r *Ring[T]) Pop() (item T) {
	front := r.At(0)
	item, *front = *front, item
	r.head, r.length = (r.head+1)&(len(r.items)-1), r.length-1
	return item
}

// Trim gives back the storage of an empty ring that a burst has left large.
func (r *Ring[T]) Trim() {
	if r.length == 0 && len(r.items) > 256 {
		*r = Ring[T]{}
	}
}
