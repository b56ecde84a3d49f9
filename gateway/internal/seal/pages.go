package seal

import (
	"cmp"
	"hash/maphash"
	"slices"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
)

// A group's keys begin on a page that its hash picks, and go on to the next for each so many members.
const (
	pages        = 256
	wrapsPerPage = 64
	maxPageBytes = 24 << 10
)

// Changed signals when Pages has something. Signals merge.
func (s *Sealer) Changed() <-chan struct{} { return s.changed }

func (s *Sealer) firstPage(k *key) uint8 { return uint8(maphash.Comparable(s.seed, k.Group)) }

// touch notes that the key's pages have changed.
func (s *Sealer) touch(k *key) {
	for first := 0; first < len(k.holders); first += wrapsPerPage {
		s.unsent[s.firstPage(k)+uint8(first/wrapsPerPage)] = true
		select {
		case s.changed <- struct{}{}:
		default:
		}
	}
}

// share is the part of a key's holders that one page has.
type share struct {
	*key
	holders []*linkstate.Gateway // up to its last
	first   int
	retired bool
}

// Pages returns the pages that have changed, and whether a key in use found no room. Call it about once a second too.
func (s *Sealer) Pages(now time.Time) (bodies map[uint8][]byte, full bool) {
	bodies = map[uint8][]byte{}
	for number, shares := range s.takeUnsent(now) {
		// The newest retired key is the likeliest to be needed.
		slices.SortFunc(shares, func(a, b share) int { return cmp.Compare(b.Serial, a.Serial) })
		page, size := []announcement{}, 0
		for _, retired := range []bool{false, true} {
			for _, sh := range shares {
				const announcementBytes, wrapBytes = 36, 44
				cost := announcementBytes + wrapBytes*(len(sh.holders)-sh.first)
				switch {
				case sh.retired != retired:
				case size+cost > maxPageBytes:
					full = full || !retired
				default:
					page, size = append(page, s.announce(sh)), size+cost
				}
			}
		}
		bodies[number], _ = cbor.Marshal(page) // it holds nothing that CBOR cannot express
	}
	return bodies, full
}

// announce runs outside the lock, since a thousand wraps take milliseconds.
func (s *Sealer) announce(sh share) announcement {
	a := sh.announcement
	for _, holder := range sh.holders[min(len(sh.wraps), len(sh.holders)):] {
		sh.wraps = append(sh.wraps, a.wrap(sh.secret[:], holder.Secret, s.self, holder.ID))
	}
	a.Wraps = sh.wraps[sh.first:len(sh.holders)]
	return a
}

func (s *Sealer) takeUnsent(now time.Time) map[uint8][]share {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forgetOld(now.Round(0))
	unsent := map[uint8][]share{}
	for number, is := range s.unsent {
		if is {
			unsent[uint8(number)] = nil
		}
	}
	for _, st := range s.streams {
		for i, k := range append([]*key{st.current, st.next}, st.retired...) {
			for first := 0; k != nil && first < len(k.holders); first += wrapsPerPage {
				if number := s.firstPage(k) + uint8(first/wrapsPerPage); s.unsent[number] {
					unsent[number] = append(unsent[number], share{k, k.holders[:min(first+wrapsPerPage, len(k.holders))], first, i >= 2})
				}
			}
		}
	}
	clear(s.unsent[:])
	return unsent
}

func (s *Sealer) forgetOld(now time.Time) {
	for group, st := range s.streams {
		idle := now.Sub(st.usedAt).Abs() > maxIdle
		st.retired = slices.DeleteFunc(st.retired, func(k *key) bool {
			old := now.Sub(k.ends).Abs() > keepRetired
			if old {
				s.touch(k)
			}
			return old
		})
		if idle {
			s.discardNext(st)
			s.touch(st.current)
			delete(s.streams, group)
		}
	}
}
