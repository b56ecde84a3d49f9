package bloom_test

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/binary"
	"hash/crc32"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

var hashes = []bloom.Hash{bloom.SHA256, bloom.SHA1, bloom.MD5, bloom.CRC32, bloom.Jenkins}

func standardSums(element []byte) map[bloom.Hash][]byte {
	a, b, c := sha256.Sum256(element), sha1.Sum(element), md5.Sum(element)
	return map[bloom.Hash][]byte{
		bloom.SHA256: a[:], bloom.SHA1: b[:], bloom.MD5: c[:],
		bloom.CRC32: binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(element)),
	}
}

func TestSegmentsAreTheBitsOfTheHash(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		element := rapid.SliceOf(rapid.Byte()).Draw(t, "element")
		m := rapid.IntRange(2, 5000).Draw(t, "m")
		width := int(math.Ceil(math.Log2(float64(m))))
		for hash, sum := range standardSums(element) {
			want := bloom.Sparse{}
			for digits := bloom.View(sum, 8*len(sum)).String(); len(digits) >= width; digits = digits[width:] {
				var segment uint32
				for _, digit := range digits[:width] {
					segment = 2*segment + uint32(digit-'0')
				}
				if segment < uint32(m) {
					want = append(want, segment)
				}
			}
			if got := bloom.Segmented(hash).Footprint(make(bloom.Sparse, len(want)), element, m); !slices.Equal(got, want) {
				t.Fatalf("%v: got %v, want %v", hash, got, want)
			}
		}
	})
}

func TestDoubleHashingIsEquationSix(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		element := rapid.SliceOf(rapid.Byte()).Draw(t, "element")
		m := rapid.IntRange(1, math.MaxInt32).Draw(t, "m")
		sums := standardSums(element)
		h1 := uint64(binary.BigEndian.Uint32(sums[bloom.SHA1]))
		for second, sum := range map[bloom.Hash][]byte{bloom.MD5: sums[bloom.MD5], bloom.SHA1: sums[bloom.SHA1][4:]} {
			h2 := uint64(binary.BigEndian.Uint32(sum))
			for i, got := range bloom.DoubleHashing(bloom.SHA1, second).Footprint(make(bloom.Sparse, 20), element, m) {
				if want := (h1 + uint64(i)*h2) % uint64(m); uint64(got) != want {
					t.Fatalf("with %v, position %d = %d, want %d", second, i, got, want)
				}
			}
		}
	})
}

// The values are those that the self-test of lookup3.c prints.
func TestJenkinsMatchesItsPublishedValues(t *testing.T) {
	for text, want := range map[string]bloom.Sparse{
		"":                               {0xdead, 0xbeef, 0xdead, 0xbeef},
		"Four score and seven years ago": {0x1777, 0x0551, 0xce72, 0x26e6},
	} {
		if got := bloom.Segmented(bloom.Jenkins).Footprint(make(bloom.Sparse, 4), []byte(text), 1<<16); !slices.Equal(got, want) {
			t.Errorf("%q: got %x, want %x", text, got, want)
		}
	}
}

// Forty positions outrun every hash. If the stretch were poor, they would fill too few or too many bits.
func TestLongFootprintsFillAsIndependentOnesDo(t *testing.T) {
	const m, k, trials = 100, 40, 2000
	var binding bloom.Binding
	binding.Bind(bloom.NewKey([16]byte{}), nil)
	schemes := map[string]func(bloom.Sparse, uint64) bloom.Sparse{
		"keyed": func(dst bloom.Sparse, i uint64) bloom.Sparse { return binding.Footprint(dst, i, m) },
	}
	for _, hash := range hashes {
		schemes[hash.String()] = func(dst bloom.Sparse, i uint64) bloom.Sparse {
			return bloom.Segmented(hash).Footprint(dst, binary.BigEndian.AppendUint64(nil, i), m)
		}
	}
	want, variance := bloom.Occupancy(m, 1, k)
	for name, draw := range schemes {
		ones := 0
		for i := range uint64(trials) {
			ones += draw(make(bloom.Sparse, k), i).Dense(m).Ones()
		}
		if got := float64(ones) / trials; math.Abs(got-want) > 4*math.Sqrt(variance/trials) {
			t.Errorf("%s sets %.2f bits, want %.2f", name, got, want)
		}
	}
}
