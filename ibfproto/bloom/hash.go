package bloom

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
)

// Hash is an unkeyed hash function. Anyone can compute its footprints, and search for false
// positives; against an adversary use a [Binding].
type Hash uint8

// The hash functions that the paper compares (section 5.4.2).
const (
	SHA256 Hash = iota
	SHA1
	MD5
	CRC32   // the IEEE polynomial
	Jenkins // Bob Jenkins's lookup3, with 64 bits of output
)

// String returns the function's usual name.
func (h Hash) String() string {
	if h > Jenkins {
		return fmt.Sprintf("Hash(%d)", uint8(h))
	}
	return [...]string{"SHA-256", "SHA-1", "MD5", "CRC32", "Jenkins"}[h]
}

// hashBits hands out a hash's output from its first bit on, and then a stretch of it.
type hashBits struct {
	sum      [sha256.Size]byte
	size     int    // of the sum, in bytes
	next     int    // the first byte of the sum that is not yet in the buffer
	stretch  uint64 // the state of SplitMix64
	buffer   uint64
	buffered int
}

func (b *hashBits) reset(h Hash, element []byte) {
	*b = hashBits{}
	switch h {
	case SHA256:
		b.sum, b.size = sha256.Sum256(element), sha256.Size
	case SHA1:
		sum := sha1.Sum(element)
		b.size = copy(b.sum[:], sum[:])
	case MD5:
		sum := md5.Sum(element)
		b.size = copy(b.sum[:], sum[:])
	case CRC32:
		b.size = len(binary.BigEndian.AppendUint32(b.sum[:0], checksumIEEE(element)))
	case Jenkins:
		b.size = len(binary.BigEndian.AppendUint64(b.sum[:0], lookup3(element)))
	default:
		panic("bloom: unknown " + h.String())
	}
	b.stretch = binary.BigEndian.Uint64(b.sum[:])
}

// take returns the next width bits, at most 32.
func (b *hashBits) take(width int) uint32 {
	if b.buffered < width {
		b.buffer, b.buffered = b.buffer<<32|uint64(b.word()), b.buffered+32
	}
	b.buffered -= width
	return uint32(b.buffer >> b.buffered & (1<<width - 1))
}

func (b *hashBits) word() uint32 {
	if b.next < b.size {
		b.next += 4
		return binary.BigEndian.Uint32(b.sum[b.next-4:])
	}
	// Hashing again with a counter would not do: CRCs are linear, so the new segments
	// would be the old ones plus a constant.
	b.stretch += 0x9e3779b97f4a7c15
	z := (b.stretch ^ b.stretch>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return uint32(z >> 32)
}

// checksumIEEE is crc32.ChecksumIEEE, which would move every caller's element to the heap.
func checksumIEEE(element []byte) uint32 {
	crc := ^uint32(0)
	for _, b := range element {
		crc = crc32.IEEETable[byte(crc)^b] ^ crc>>8
	}
	return ^crc
}
