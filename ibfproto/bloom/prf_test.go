package bloom_test

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"testing"

	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

func TestBindingIsCBCMAC(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		secret := [16]byte(rapid.SliceOfN(rapid.Byte(), 16, 16).Draw(t, "key"))
		context := rapid.SliceOfN(rapid.Byte(), 0, 100).Draw(t, "context")
		high, low := rapid.Uint64().Draw(t, "high"), rapid.Uint64().Draw(t, "low")

		message := append(binary.BigEndian.AppendUint16(nil, uint16(len(context))), context...)
		message = append(message, make([]byte, -len(message)&15)...)
		message = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(message, high), low)
		block, err := aes.NewCipher(secret[:])
		if err != nil {
			t.Fatal(err)
		}
		cipher.NewCBCEncrypter(block, make([]byte, 16)).CryptBlocks(message, message)
		mac := message[len(message)-16:]
		want := bloom.Digest{binary.BigEndian.Uint64(mac), binary.BigEndian.Uint64(mac[8:])}

		var binding bloom.Binding
		binding.Bind(bloom.NewKey(secret), context)
		if got := binding.Digest(high, low); got != want {
			t.Fatalf("Digest = %x, want %x", got, want)
		}
		all := []bloom.Digest{{1, 2}, {high, low}}
		if binding.DigestAll(all); all[0] != binding.Digest(1, 2) || all[1] != want {
			t.Fatalf("DigestAll = %x, want %x second", all, want)
		}
	})
}

func TestBindingCoversALongContext(t *testing.T) {
	key, context := bloom.NewKey([16]byte{}), make([]byte, 70_000)
	var binding bloom.Binding
	binding.Bind(key, context)
	before := binding.Digest(0, 0)
	context[len(context)-1]++
	binding.Bind(key, context)
	if binding.Digest(0, 0) == before {
		t.Fatal("the last byte of the context does not change the digest")
	}
}

// Each pair of draws should agree once in m times; draws that shared bits would not.
func TestFootprintPositionsAreIndependent(t *testing.T) {
	const m, trials = 24, 48_000
	var binding bloom.Binding
	binding.Bind(bloom.NewKey([16]byte{1}), nil)
	var agreements [bloom.MaxDigestK][bloom.MaxDigestK]int
	for element := range uint64(trials) {
		footprint := binding.Digest(0, element).Footprint(make(bloom.Sparse, bloom.MaxDigestK), m)
		for i := range footprint {
			for j := range i {
				if footprint[i] == footprint[j] {
					agreements[i][j]++
				}
			}
		}
	}
	for i := range agreements {
		for j, got := range agreements[i][:i] {
			if want := trials / m; got < want*9/10 || got > want*11/10 {
				t.Errorf("positions %d and %d agree %d times, want about %d", j, i, got, want)
			}
		}
	}
}

func TestTestDigestIsTestOfTheFootprint(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m, k := rapid.IntRange(1, 300).Draw(t, "m"), rapid.IntRange(1, bloom.MaxDigestK).Draw(t, "k")
		filter := bloom.New(m)
		var binding bloom.Binding
		binding.Bind(bloom.NewKey([16]byte{}), nil)
		for element := range uint64(m) {
			digest := binding.Digest(0, element)
			footprint := digest.Footprint(make(bloom.Sparse, k), m)
			if got := filter.TestDigest(digest, k); got != filter.Test(footprint) {
				t.Fatalf("TestDigest of %v = %v", footprint, got)
			}
			filter.Insert(footprint)
		}
	})
}
