package channel

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"math"
	"time"

	"golang.zx2c4.com/wireguard/replay"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// A datagram is: session (4), key number (4), counter (8), AES-128-GCM ciphertext and tag.
// The key number and the counter are the nonce. The counter runs on through key updates,
// so the replay windows serve the whole session.
const (
	headerLen     = 16
	nonceOffset   = 4
	counterOffset = 8
	tagLen        = 16
	// Overhead is what sealing adds to a packet.
	Overhead = headerLen + tagLen

	// maxDatagramsPerKey keeps AES-GCM inside the margins of RFC 9001, appendix B.
	maxDatagramsPerKey = 1 << 23
)

type numberedKey struct {
	cipher.AEAD
	number uint32
}

func deriveKey(secret []byte, number uint32) *numberedKey {
	info := binary.BigEndian.AppendUint32([]byte("ibfgw v1 link key"), number)
	// Each step fails only on a wrong length, and the lengths are constants.
	key := must(hkdf.Expand(sha256.New, secret, string(info), 16))
	return &numberedKey{AEAD: must(cipher.NewGCM(must(aes.NewCipher(key)))), number: number}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// sealer is the sending half of a session's keys.
type sealer struct {
	secret    []byte
	session   uint32
	key       *numberedKey
	counts    [1 << 8]uint64 // of the next datagram in each space
	confirmed uint32         // the newest key that the peer has seen in use

	keySince time.Time
	wear     int // the datagrams that the key has sealed
}

func newSealer(secret []byte, session uint32, now time.Time) sealer {
	return sealer{secret: secret, session: session, key: deriveKey(secret, 0), keySince: now}
}

// seal appends a datagram to dst.
func (s *sealer) seal(dst []byte, in space, plaintext []byte) []byte {
	order := binary.BigEndian
	dst = order.AppendUint64(order.AppendUint32(order.AppendUint32(dst, s.session), s.key.number), uint64(in)<<spaceBits|s.counts[in])
	s.counts[in]++
	s.wear++
	return s.key.Seal(dst, dst[len(dst)-headerLen+nonceOffset:], plaintext, nil)
}

// update moves to the next key when this one is old or worn. It waits until the peer has seen
// the present one, as QUIC does, so the peer never needs more than the next key ready.
func (s *sealer) update(now time.Time, lifetime time.Duration) {
	due := now.Sub(s.keySince) >= lifetime || s.wear >= maxDatagramsPerKey
	if due && s.confirmed == s.key.number {
		s.key, s.keySince, s.wear = deriveKey(s.secret, s.key.number+1), now, 0
	}
}

// opener is the receiving half.
type opener struct {
	secret                  []byte
	previous, current, next *numberedKey
	windows                 [1 << 8]*window // for each space that has been used
	expected, arrived       uint64          // over all spaces but that of trials
}

type window struct {
	replay.Filter
	next uint64 // the count after the highest that is known to have been sent
}

func newOpener(secret []byte) opener {
	return opener{secret: secret, current: deriveKey(secret, 0), next: deriveKey(secret, 1)}
}

// open decrypts a datagram in place. It must be longer than Overhead.
func (o *opener) open(datagram []byte) (plaintext []byte, counter uint64, drop drops.Reason) {
	key := o.keyFor(binary.BigEndian.Uint32(datagram[nonceOffset:]))
	if key == nil {
		return nil, 0, drops.LinkUnauthentic
	}
	sealed := datagram[headerLen:]
	plaintext, err := key.Open(sealed[:0], datagram[nonceOffset:headerLen], sealed, nil)
	if err != nil {
		return nil, 0, drops.LinkUnauthentic
	}
	counter = binary.BigEndian.Uint64(datagram[counterOffset:])
	if !o.windowOf(counter).ValidateCounter(countOf(counter), math.MaxUint64) {
		return nil, 0, drops.LinkReplay
	}
	if o.expect(counter + 1); spaceOf(counter) != trialSpace {
		o.arrived++
	}
	if key == o.next {
		o.previous, o.current, o.next = o.current, key, deriveKey(o.secret, key.number+1)
	}
	return plaintext, counter, ibfproto.Accept
}

func (o *opener) windowOf(counter uint64) *window {
	w := &o.windows[spaceOf(counter)]
	if *w == nil {
		*w = new(window)
	}
	return *w
}

// expect notes that all of a space before the counter has been sent.
func (o *opener) expect(counter uint64) {
	if w, count := o.windowOf(counter), countOf(counter); count > w.next {
		if spaceOf(counter) != trialSpace {
			o.expected += count - w.next
		}
		w.next = count
	}
}

func (o *opener) isNewest(counter uint64) bool { return countOf(counter)+1 == o.windowOf(counter).next }

func (o *opener) keyFor(number uint32) *numberedKey {
	for _, key := range [...]*numberedKey{o.current, o.next, o.previous} {
		if key != nil && key.number == number {
			return key
		}
	}
	return nil
}
