package bloom

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"math"
)

// Key is the secret from which a Binding draws footprints. It is safe for concurrent use.
type Key struct{ block cipher.Block }

// NewKey prepares an AES-128 key.
func NewKey(secret [16]byte) *Key {
	block, err := aes.NewCipher(secret[:])
	if err != nil {
		panic(err) // only a wrong length fails, and the type rules that out
	}
	return &Key{block: block}
}

// Binding is a pseudorandom function of elements, tied to a key and to a context such as a
// flow or a payload (paper, section 4.3). A filter made under one context is noise under another.
//
// The function is AES-CBC-MAC over the context's 16-bit length, the context, zeros up to a
// block boundary, and the element. The leading length makes the inputs prefix-free, which is
// what CBC-MAC needs to be a PRF. Each element then costs one AES block.
//
// Call Bind before Digest. A Binding is not safe for concurrent use.
type Binding struct {
	key   *Key
	state [aes.BlockSize]byte
	out   [aes.BlockSize]byte // here, because a local would escape to the heap
	batch []byte              // likewise, for DigestAll
}

// Bind sets the key and the context. A context of 65,535 bytes or more enters as that
// length and its SHA-256 hash.
func (b *Binding) Bind(key *Key, context []byte) {
	b.key, b.state = key, [aes.BlockSize]byte{}
	binary.BigEndian.PutUint16(b.state[:], uint16(min(len(context), math.MaxUint16)))
	if len(context) >= math.MaxUint16 {
		sum := sha256.Sum256(context)
		context = sum[:]
	}
	context = context[copy(b.state[2:], context):]
	key.block.Encrypt(b.state[:], b.state[:])
	for len(context) > 0 {
		context = context[subtle.XORBytes(b.state[:], b.state[:], context):]
		key.block.Encrypt(b.state[:], b.state[:])
	}
}

// Digest returns the pseudorandom value of an element, which is named by 128 bits.
func (b *Binding) Digest(high, low uint64) Digest {
	order := binary.BigEndian
	order.PutUint64(b.out[:8], order.Uint64(b.state[:8])^high)
	order.PutUint64(b.out[8:], order.Uint64(b.state[8:])^low)
	b.key.block.Encrypt(b.out[:], b.out[:])
	return Digest{order.Uint64(b.out[:8]), order.Uint64(b.out[8:])}
}

// Footprint fills dst, of any length, with an element's positions in a filter of m bits and
// returns it. They are those of Digest(0, element), Digest(1, element) and so on.
func (b *Binding) Footprint(dst Sparse, element uint64, m int) Sparse {
	for block, rest := uint64(0), dst; len(rest) > 0; block++ {
		drawn := b.Digest(block, element).Footprint(rest[:min(len(rest), MaxDigestK)], m)
		rest = rest[len(drawn):]
	}
	return dst
}

// DigestAll replaces each element's name, as {high, low}, by its digest. It is faster than one
// call of Digest for each, since the processor can work on several blocks at once.
func (b *Binding) DigestAll(elements []Digest) {
	order := binary.BigEndian
	high, low := order.Uint64(b.state[:8]), order.Uint64(b.state[8:])
	b.batch = b.batch[:0]
	for _, name := range elements {
		b.batch = order.AppendUint64(order.AppendUint64(b.batch, high^name[0]), low^name[1])
	}
	for blocks := b.batch; len(blocks) > 0; blocks = blocks[aes.BlockSize:] {
		b.key.block.Encrypt(blocks, blocks)
	}
	for i := range elements {
		block := b.batch[i*aes.BlockSize:][:aes.BlockSize]
		elements[i] = Digest{order.Uint64(block), order.Uint64(block[8:])}
	}
}

// Digest is an element's 128 pseudorandom bits. It yields a footprint for a filter of any size.
type Digest [2]uint64

// MaxDigestK is the number of independent positions that one Digest holds.
const MaxDigestK = 6

// Each half of a digest holds three draws of this many bits.
const drawBits = 21

// Footprint fills dst, of at most MaxDigestK positions, for a filter of m bits and returns it.
// A position's chance is within a factor of 1 ± m/2^21 of uniform, and m may not pass 2^21.
func (d Digest) Footprint(dst Sparse, m int) Sparse {
	const mask = 1<<drawBits - 1
	draws := [MaxDigestK]uint64{
		d[0], d[0] >> drawBits, d[0] >> (2 * drawBits),
		d[1], d[1] >> drawBits, d[1] >> (2 * drawBits),
	}
	for i := range dst {
		dst[i] = uint32((draws[i] & mask) * uint64(m) >> drawBits)
	}
	return dst
}

// TestDigest is Test of the digest's footprint of k positions, without drawing it first.
func (f Filter) TestDigest(d Digest, k int) bool {
	// Half of all bits are set, so a branch for each would be mispredicted half the time.
	const mask = 1<<drawBits - 1
	m, bytes := uint64(f.m), f.bytes
	bit := func(draw uint64) byte {
		position := (draw & mask) * m >> drawBits
		return bytes[position/8] << (position % 8) >> 7
	}
	high, low := d[0], d[1]
	found := bit(high) | bit(high>>drawBits)<<1 | bit(high>>(2*drawBits))<<2 |
		bit(low)<<3 | bit(low>>drawBits)<<4 | bit(low>>(2*drawBits))<<5
	return found|0xff<<uint(k) == 0xff
}
