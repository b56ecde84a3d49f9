package enroute

import (
	"errors"
	"slices"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

const (
	filterBits         = 64
	bitsPerEndorsement = 5
)

// Bits is a Bloom filter of 64 bits, to which each endorsement adds at most five.
type Bits [filterBits / 8]byte

func (b *Bits) view() bloom.Filter { return bloom.View(b[:], filterBits) }

// Report is an event on its way to the sink.
type Report struct {
	Event  []byte
	Keys   []KeyID // that endorsed it
	Filter Bits    // their MACs together
}

// The reasons to drop a report.
var (
	ErrTooFewEndorsements = errors.New("the report does not name the set number of keys, each from another partition")
	ErrTooFull            = errors.New("the report's filter has more bits than its endorsements can set")
	ErrForged             = errors.New("the report's filter does not match a key that it names")
)

func authenticate(key *bloom.Key, event []byte) (mac Bits) {
	var binding bloom.Binding
	binding.Bind(key, event)
	mac.view().Insert(binding.Footprint(make(bloom.Sparse, bitsPerEndorsement), 0, filterBits))
	return mac
}

// checkForm makes the checks that need no key.
func (c Config) checkForm(report Report) error {
	if len(report.Keys) != c.Endorsements {
		return ErrTooFewEndorsements
	}
	for i, id := range report.Keys {
		if !c.extends(report.Keys[:i], id) {
			return ErrTooFewEndorsements
		}
	}
	if report.Filter.view().Fill() > bloom.MaxFill(filterBits, c.Endorsements, bitsPerEndorsement) {
		return ErrTooFull
	}
	return nil
}

// extends reports whether a key is in the pool, and in a partition that none of the others is in.
func (c Config) extends(others []KeyID, id KeyID) bool {
	partition := c.partitionOf(id)
	return partition < c.Partitions &&
		!slices.ContainsFunc(others, func(other KeyID) bool { return c.partitionOf(other) == partition })
}
