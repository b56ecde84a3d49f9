package ibfproto

import (
	"crypto/ecdh"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

// DefaultKeyPeriod is the period of a [Schedule] that names none.
const DefaultKeyPeriod = 5 * time.Minute

// Schedule says which of an origin's keys are valid. Hops accept the present period and
// its two neighbours, in this generation and in the next. An origin can therefore move to
// the next generation at once, and end the old one afterwards by announcing the new.
type Schedule struct {
	Period     time.Duration
	Generation uint32
}

// Epoch names one key in a schedule.
type Epoch struct {
	Period     uint64 // whole periods since 1970
	Generation uint32
}

// At returns the epoch that an origin uses at that time.
func (s Schedule) At(now time.Time) Epoch {
	period := s.Period
	if period <= 0 {
		period = DefaultKeyPeriod
	}
	return Epoch{Period: uint64(now.UnixNano() / int64(period)), Generation: s.Generation}
}

// A shim has room for the low bits only. The key depends on all of them.
const (
	stampPeriodBits     = 12
	stampPeriodMask     = 1<<stampPeriodBits - 1
	stampGenerationMask = 1<<(16-stampPeriodBits) - 1
)

func (e Epoch) stamp() uint16 {
	return uint16(e.Generation)<<stampPeriodBits | uint16(e.Period&stampPeriodMask)
}

// Lead returns by how many periods a shim is ahead of the present one; a late shim's is negative.
// Hops accept -1 to 1. A shim holds its period modulo 4,096, so the result is from -2,048 to 2,047.
func (s Schedule) Lead(shim Shim, now time.Time) int {
	const half = 1 << (stampPeriodBits - 1)
	return int((uint64(shim.stamp())-s.At(now).Period+half)&stampPeriodMask) - half
}

// resolve returns the valid epoch that has the stamp, if there is one.
func (s Schedule) resolve(stamp uint16, now time.Time) (Epoch, bool) {
	oldest := s.At(now)
	oldest.Period--
	periods := (uint64(stamp) - oldest.Period) & stampPeriodMask
	generations := (uint32(stamp>>stampPeriodBits) - oldest.Generation) & stampGenerationMask
	epoch := Epoch{Period: oldest.Period + periods, Generation: oldest.Generation + generations}
	return epoch, periods <= 2 && generations <= 1
}

// PairKey is the secret that two gateways share. Either can be the origin and the other a hop:
// each direction and epoch gets its own key. It is safe for concurrent use.
type PairKey struct {
	secret []byte
	// One slot for each direction, generation and period that can be valid at the same time.
	derived [2][2][4]atomic.Pointer[periodKey]
}

type periodKey struct {
	origin, hop GatewayID
	epoch       Epoch
	key         *bloom.Key
}

// NewPairKey returns the key for a secret that two gateways already share.
// The secret should hold at least 128 random bits.
func NewPairKey(secret []byte) *PairKey {
	return &PairKey{secret: slices.Clone(secret)}
}

// AgreePairKey returns the key that we share with the owner of a public key, with no exchange.
func AgreePairKey(ours *ecdh.PrivateKey, theirs *ecdh.PublicKey) (*PairKey, error) {
	secret, err := ours.ECDH(theirs)
	if err != nil {
		return nil, fmt.Errorf("agree on a pair key: %w", err)
	}
	return NewPairKey(secret), nil
}

// String keeps the secret out of logs.
func (*PairKey) String() string { return "PairKey" }

func (p *PairKey) periodKey(origin, hop GatewayID, epoch Epoch) *bloom.Key {
	direction := 0
	if origin > hop {
		direction = 1
	}
	slot := &p.derived[direction][epoch.Generation%2][epoch.Period%4]
	if cached := slot.Load(); cached != nil && cached.epoch == epoch && cached.origin == origin && cached.hop == hop {
		return cached.key
	}
	key := bloom.NewKey(p.derive(origin, hop, epoch))
	slot.Store(&periodKey{origin: origin, hop: hop, epoch: epoch, key: key})
	return key
}

func (p *PairKey) derive(origin, hop GatewayID, epoch Epoch) [16]byte {
	from, to := origin.Bytes(), hop.Bytes()
	info := slices.Concat([]byte("ibfgw v1 period key"), from[:], to[:])
	info = binary.BigEndian.AppendUint32(info, epoch.Generation)
	info = binary.BigEndian.AppendUint64(info, epoch.Period)
	key, err := hkdf.Key(sha256.New, p.secret, nil, string(info), 16)
	if err != nil {
		panic(err) // HKDF refuses only outputs of thousands of bytes
	}
	return [16]byte(key)
}
