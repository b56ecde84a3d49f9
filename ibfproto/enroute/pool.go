package enroute

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

// Config is the shape of a key pool, which the sink and all nodes must agree on.
type Config struct {
	Partitions       int
	KeysPerPartition int // at most 65,536 in all partitions together
	KeysPerNode      int // all from one partition
	Endorsements     int // for each report, from as many partitions; at most 12
}

// DefaultConfig returns a pool in which each hop catches a fifth of one captured node's forgeries.
func DefaultConfig() Config {
	return Config{Partitions: 10, KeysPerPartition: 100, KeysPerNode: 50, Endorsements: 5}
}

func (c Config) validate() error {
	const maxKeys = math.MaxUint16 + 1
	// With more, a filter of all ones would pass for a true one.
	const maxEndorsements = (filterBits - 1) / bitsPerEndorsement
	switch {
	case c.Partitions < 1 || c.KeysPerPartition < 1 || c.Partitions > maxKeys/c.KeysPerPartition:
		return fmt.Errorf("%d partitions of %d keys: a pool holds 1 to %d keys", c.Partitions, c.KeysPerPartition, maxKeys)
	case c.KeysPerNode < 1 || c.KeysPerNode > c.KeysPerPartition:
		return fmt.Errorf("%d keys for a node: give it 1 to %d", c.KeysPerNode, c.KeysPerPartition)
	case c.Endorsements < 1 || c.Endorsements > min(c.Partitions, maxEndorsements):
		return fmt.Errorf("%d endorsements: ask for 1 to %d", c.Endorsements, min(c.Partitions, maxEndorsements))
	}
	return nil
}

// KeyID numbers a key in its pool. Partition p starts at p times KeysPerPartition.
type KeyID uint16

func (c Config) partitionOf(id KeyID) int { return int(id) / c.KeysPerPartition }

// Pool is every key of a network, as the sink holds them. It is safe for concurrent use.
type Pool struct {
	config Config
	secret [16]byte
	keys   []*bloom.Key
}

// NewPool derives a pool from a random secret.
func NewPool(config Config, secret [16]byte) (*Pool, error) {
	if err := config.validate(); err != nil {
		return nil, err
	}
	p := &Pool{config: config, secret: secret, keys: make([]*bloom.Key, config.Partitions*config.KeysPerPartition)}
	for id := range p.keys {
		key := p.derive('k', uint64(id))
		p.keys[id] = bloom.NewKey([16]byte(key[:]))
	}
	return p, nil
}

func (p *Pool) derive(purpose byte, number uint64) [sha256.Size]byte {
	return sha256.Sum256(binary.BigEndian.AppendUint64(append(p.secret[:], purpose), number))
}

// Node returns what the sensor with that number is given before it is deployed:
// keys at random from a partition at random, the same for the same number.
func (p *Pool) Node(number uint64) *Node {
	rng := rand.New(rand.NewChaCha8(p.derive('n', number)))
	first := rng.IntN(p.config.Partitions) * p.config.KeysPerPartition
	node := &Node{config: p.config, keys: make(map[KeyID]*bloom.Key, p.config.KeysPerNode)}
	for i, offset := range rng.Perm(p.config.KeysPerPartition)[:p.config.KeysPerNode] {
		id := KeyID(first + offset)
		node.keys[id] = p.keys[id]
		if i == 0 {
			node.endorsing = id
		}
	}
	return node
}

// Verify is the sink's check. It rebuilds the filter, and accepts only the very same bits.
func (p *Pool) Verify(report Report) error {
	if err := p.config.checkForm(report); err != nil {
		return err
	}
	var want Bits
	for _, id := range report.Keys {
		mac := authenticate(p.keys[id], report.Event)
		want.view().Merge(mac.view())
	}
	if want != report.Filter {
		return ErrForged
	}
	return nil
}
