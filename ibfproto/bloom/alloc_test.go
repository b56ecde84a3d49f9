//go:build !race

package bloom_test

import (
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

// packetWork lists what may run for each packet. Buffers are locals, so an escape shows too.
func packetWork() map[string]func() bool {
	const m = 256
	filter, deletable, counting := bloom.New(m), bloom.NewDeletable(m, 32), bloom.NewCounting(m)
	dense, tags := bloom.Sparse{1, 99, 200}.Dense(m), bloom.CompactTags(3, 2)
	secrets, binding, now := bloom.NewSecrets([16]byte{}, time.Minute), new(bloom.Binding), time.Unix(0, 0)
	work := map[string]func() bool{
		"sparse": func() bool {
			element := bloom.Sparse{1, 99, 200, 7, 31}
			filter.Insert(element)
			return filter.Test(element)
		},
		"dense": func() bool {
			filter.Merge(dense)
			return filter.Contains(dense)
		},
		"deletable": func() bool {
			element := bloom.Sparse{1, 99, 120}
			deletable.Insert(element)
			return deletable.CanDelete(element) && deletable.Delete(element)
		},
		"counting": func() bool {
			element := bloom.Sparse{1, 99, 120}
			counting.Insert(element)
			return counting.Delete(element)
		},
		"tags": func() bool { return len(tags.Footprint(make(bloom.Sparse, 3), bloom.Sparse{1, 2, 3, 4, 5}, 7)) == 3 },
		"keyed": func() bool {
			key, ok := secrets.Lookup(0, now)
			binding.Bind(key, []byte("a flow"))
			return ok && binding.Footprint(make(bloom.Sparse, 5), 1, m)[0] < m
		},
		"weak": func() bool {
			return bloom.WeakFootprint(make(bloom.Sparse, 4), make([]byte, 32), make([]byte, 32), 0)[0] == 0
		},
	}
	for _, hash := range hashes {
		for _, hasher := range []bloom.Hasher{bloom.Segmented(hash), bloom.DoubleHashing(hash, hash)} {
			work[hasher.String()] = func() bool { return hasher.Footprint(make(bloom.Sparse, 5), []byte{10, 0, 0, 1}, m)[0] < m }
		}
	}
	return work
}

func TestPacketWorkDoesNotAllocate(t *testing.T) {
	for name, work := range packetWork() {
		ok := true
		if allocations := testing.AllocsPerRun(100, func() { ok = work() && ok }); allocations != 0 || !ok {
			t.Errorf("%s: %v allocations, right answer = %v", name, allocations, ok)
		}
	}
}

func BenchmarkPacketWork(b *testing.B) {
	for name, work := range packetWork() {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				work()
			}
		})
	}
}
