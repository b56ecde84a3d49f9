package bloom_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

var bits256 = rapid.SliceOfN(rapid.Byte(), 32, 32)

// The paper's own example: with m=256 and k=4, each position is the xor of eight bytes.
func TestWeakFootprintFoldsEachSegment(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		name, id := bits256.Draw(t, "name"), bits256.Draw(t, "id")
		want := make(bloom.Sparse, 4)
		for i := range name {
			want[i/8] ^= uint32(name[i] ^ id[i])
		}
		if got := bloom.WeakFootprint(make(bloom.Sparse, 4), name, id, 0); !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
		for i, got := range bloom.WeakFootprint(make(bloom.Sparse, 4), name, id, 3) {
			if got != (want[i]<<3|want[i]>>5)&0xff {
				t.Fatalf("candidate 3 has %08b for %08b", got, want[i])
			}
		}
	})
}

func TestWeakFootprintStaysInAFilterOfAnySize(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		name := rapid.SliceOfN(rapid.Byte(), 1, 100).Draw(t, "name")
		dst := make(bloom.Sparse, rapid.IntRange(1, 8).Draw(t, "k"))
		if bloom.WeakFootprint(dst, name, make([]byte, len(name)), rapid.Byte().Draw(t, "d")); int(slices.Max(dst)) >= 8*len(name) {
			t.Fatalf("%v lies outside %d bits", dst, 8*len(name))
		}
	})
}

func TestAlgorithmOneHoldsForAnotherPacketAndABindingDoesNot(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		secret, id := bits256.Draw(t, "secret"), bits256.Draw(t, "id")
		// The same change to two rows of a segment cancels out.
		other, change := slices.Clone(id), rapid.ByteRange(1, 255).Draw(t, "change")
		other[0], other[1] = id[0]^change, id[1]^change

		weak := func(id []byte) bloom.Sparse { return bloom.WeakFootprint(make(bloom.Sparse, 4), secret, id, 0) }
		if !slices.Equal(weak(id), weak(other)) {
			t.Fatal("Algorithm 1 tells the packets apart")
		}
		keyed := func(id []byte) bloom.Digest {
			var binding bloom.Binding
			binding.Bind(bloom.NewKey([16]byte(secret)), id)
			return binding.Digest(0, 0)
		}
		if keyed(id) == keyed(other) {
			t.Fatal("the binding confuses the packets")
		}
	})
}

func TestSecretsBearOnePeriodOfSkew(t *testing.T) {
	digest := func(key *bloom.Key) bloom.Digest {
		var binding bloom.Binding
		binding.Bind(key, nil)
		return binding.Digest(0, 0)
	}
	sender, verifier := bloom.NewSecrets([16]byte{1}, time.Minute), bloom.NewSecrets([16]byte{1}, time.Minute)
	now := time.Unix(1_800_000_000, 0)
	seen := map[bloom.Digest]bool{}
	for skew := -5; skew <= 5; skew++ {
		sent, period := sender.Current(now.Add(time.Duration(skew) * time.Minute))
		seen[digest(sent)] = true
		key, ok := verifier.Lookup(period, now)
		if ok != (-1 <= skew && skew <= 1) || ok && digest(key) != digest(sent) {
			t.Errorf("%d periods of skew: accepted = %v, or the keys differ", skew, ok)
		}
	}
	rekeyed, _ := bloom.NewSecrets([16]byte{2}, time.Minute).Current(now)
	if seen[digest(rekeyed)] = true; len(seen) != 12 {
		t.Errorf("11 periods and a new seed gave %d keys", len(seen))
	}
	if _, ok := verifier.Lookup(math.MinInt64, now); ok {
		t.Error("the lowest period was accepted")
	}
}
