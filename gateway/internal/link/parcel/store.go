// Package parcel is a packet as links handle it: which flow it belongs to, and one copy of it
// that the queues and histories of all links share, within one bound on memory.
package parcel

import (
	"math/bits"
	"sync"
	"sync/atomic"
)

// Store is the memory of one gateway's parcels. It is safe for concurrent use.
type Store struct {
	limit int
	used  atomic.Int64
	idle  [sizeClasses]sync.Pool
}

// NewStore returns a store that holds about that many bytes at most.
func NewStore(limit int) *Store { return &Store{limit: limit} }

// Used returns the bytes of the parcels that exist.
func (s *Store) Used() int { return int(s.used.Load()) }

// Parcel is a copy of a packet, which lasts while anyone keeps it.
type Parcel struct {
	Bytes []byte

	keepers atomic.Int32
	store   *Store
}

// Sizes go in steps up to the usual MTUs, where waste would matter, and then double up to 64 KiB.
const (
	sizeStep    = 256
	steppedBits = 11
	stepped     = 1 << steppedBits / sizeStep
	sizeClasses = stepped + 16 - steppedBits
)

func classOf(length int) (class, size int) {
	if length <= 1<<steppedBits {
		class = max(length-1, 0) / sizeStep
		return class, (class + 1) * sizeStep
	}
	power := bits.Len(uint(length - 1))
	return stepped + power - steppedBits - 1, 1 << power
}

func (s *Store) copyOf(packet []byte) *Parcel {
	class, size := classOf(len(packet))
	p, _ := s.idle[class].Get().(*Parcel)
	if p == nil {
		p = &Parcel{Bytes: make([]byte, size), store: s}
	}
	p.keepers.Store(2) // the packet, and its first keeper
	s.used.Add(int64(size))
	p.Bytes = append(p.Bytes[:0], packet...) // last, since an atomic write would wait for it to reach the cache
	return p
}

func (p *Parcel) release() {
	if p.keepers.Add(-1) == 0 {
		class, size := classOf(len(p.Bytes))
		p.store.used.Add(-int64(size))
		p.store.idle[class].Put(p)
	}
}

// Account is one keeper's share of a store. It may grow only while it is smaller than what the store
// has free, as a switch's ports do under dynamic thresholds. So one keeper gets half at most, and
// however many are greedy, a modest one finds room. It is not safe for concurrent use.
type Account struct {
	store *Store
	held  int
}

// Account returns an empty account.
func (s *Store) Account() Account { return Account{store: s} }

// Held returns the bytes that the account keeps.
func (a *Account) Held() int { return a.held }

// Keep returns the packet's parcel, for the caller to Free, or nil if the account has no room.
func (a *Account) Keep(packet *Packet) *Parcel {
	_, size := classOf(len(packet.Bytes))
	if a.held+size > a.store.limit-a.store.Used()-size {
		return nil
	}
	if packet.parcel == nil {
		packet.parcel = a.store.copyOf(packet.Bytes)
	} else {
		packet.parcel.keepers.Add(1)
	}
	a.held += size
	return packet.parcel
}

// Free gives up a parcel that Keep returned, nil included.
func (a *Account) Free(p *Parcel) {
	if p != nil {
		_, size := classOf(len(p.Bytes))
		a.held -= size
		p.release()
	}
}

// Take is Free, and returns the parcel as a packet that the caller must Release.
func (a *Account) Take(p *Parcel, label Label) Packet {
	p.keepers.Add(1)
	a.Free(p)
	return Packet{Bytes: p.Bytes, Label: label, parcel: p}
}

// Packet is a packet of up to 64 KiB on its way through links. It is copied only if someone keeps it, and then once.
type Packet struct {
	Bytes []byte
	Label

	parcel *Parcel
}

// Release says that the packet has been to all who might keep it.
func (p *Packet) Release() {
	if p.parcel != nil {
		p.parcel.release()
	}
	*p = Packet{}
}
