package bloom

import (
	"encoding/binary"
	"fmt"
	"sync/atomic"
	"time"
)

// Secrets derives a [Key] for each period of time from a shared seed, so that filters expire
// (paper, section 4.3.2). A packet carries the number of its period. To end all filters at once,
// change the seed. It is safe for concurrent use, and allocates only for a period's first key.
type Secrets struct {
	seed   *Key
	length time.Duration
	recent [4]atomic.Pointer[periodKey] // more than the three periods that are valid at once
}

type periodKey struct {
	period int64
	key    *Key
}

// NewSecrets returns the keys of a seed. It panics unless the length of a period is positive.
func NewSecrets(seed [16]byte, length time.Duration) *Secrets {
	if length <= 0 {
		panic(fmt.Sprintf("bloom: no period of %v", length))
	}
	return &Secrets{seed: NewKey(seed), length: length}
}

// Current returns the key with which to build a filter now, and the number of its period.
func (s *Secrets) Current(now time.Time) (key *Key, period int64) {
	period = s.periodAt(now)
	return s.key(period), period
}

// Lookup returns the key with which to test a filter of that period, if it is the present one or
// next to it. The paper accepts only the one before, which fails a sender whose clock is ahead.
func (s *Secrets) Lookup(period int64, now time.Time) (*Key, bool) {
	if present := s.periodAt(now); period < present-1 || period > present+1 {
		return nil, false
	}
	return s.key(period), true
}

func (s *Secrets) periodAt(now time.Time) int64 { return now.UnixNano() / int64(s.length) }

func (s *Secrets) key(period int64) *Key {
	slot := &s.recent[uint64(period)%uint64(len(s.recent))]
	if cached := slot.Load(); cached != nil && cached.period == period {
		return cached.key
	}
	var secret [16]byte
	binary.BigEndian.PutUint64(secret[8:], uint64(period))
	s.seed.block.Encrypt(secret[:], secret[:])
	key := NewKey(secret)
	slot.Store(&periodKey{period: period, key: key})
	return key
}
