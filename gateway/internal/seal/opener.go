package seal

import (
	"crypto/cipher"
	"net/netip"
	"sync"
	"time"

	"github.com/fxamacker/cbor/v2"
	"golang.zx2c4.com/wireguard/replay"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/rawip"
	"github.com/ibfgw/ibfgw/ibfproto"
)

const (
	// keepWithdrawn is for packets that are still being repaired. It is short, since a member that has left knows the key.
	keepWithdrawn = 6 * time.Second
	// These are for each origin. A key and a window take about 1 KiB each.
	maxKeys, maxWindows = 4 * MaxStreams, 8 * MaxStreams
)

// Opener is a member's side. It is safe for concurrent use.
type Opener struct {
	self ibfproto.GatewayID

	mu      sync.Mutex
	origins map[linkstate.Run]*keyring
}

// keyring outlasts its keys, so that an old page cannot bring one back with its windows empty.
type keyring struct {
	keys      map[uint32]*heldKey
	sequences map[uint8]uint64 // of the pages
	windows   int
	until     time.Time
}

type heldKey struct {
	group     netip.Addr
	aead      cipher.AEAD
	page      uint8
	until     time.Time
	withdrawn bool
	windows   map[uint8]*replay.Filter
}

// NewOpener returns one that has no key.
func NewOpener(self ibfproto.GatewayID) *Opener {
	return &Opener{self: self, origins: map[linkstate.Run]*keyring{}}
}

// Keys are those of one page that are for us.
type Keys struct {
	origin linkstate.Run
	page   linkstate.Page
	ours   map[uint32]*heldKey
}

// Read does the slow part of learning a page. One that is malformed has no keys. The time is the wall clock's.
func (o *Opener) Read(origin *linkstate.Gateway, page linkstate.Page, now time.Time) (Keys, drops.Reason) {
	keys := Keys{origin.Run, page, map[uint32]*heldKey{}}
	var announcements []announcement
	if cbor.Unmarshal(page.Body, &announcements) != nil {
		return keys, drops.RecordMalformed
	}
	for _, a := range announcements {
		if until := time.UnixMilli(a.ExpiresMS); now.Before(until) {
			if key := a.unwrap(origin.Secret, origin.ID, o.self); key != nil {
				keys.ours[a.Serial] = &heldKey{group: a.Group, aead: newAEAD(key), page: page.Number, until: until, windows: map[uint8]*replay.Filter{}}
			}
		}
	}
	return keys, ibfproto.Accept
}

// Learn puts a page's keys in the place of those that it had before.
func (o *Opener) Learn(keys Keys, now time.Time) drops.Reason {
	o.mu.Lock()
	defer o.mu.Unlock()
	ring := o.origins[keys.origin]
	if ring == nil && len(keys.ours) > 0 {
		ring = &keyring{keys: map[uint32]*heldKey{}, sequences: map[uint8]uint64{}}
		o.origins[keys.origin] = ring
	}
	if ring == nil || keys.page.Sequence <= ring.sequences[keys.page.Number] {
		return ibfproto.Accept
	}
	return ring.replacePage(keys.page, keys.ours, now)
}

func (r *keyring) replacePage(page linkstate.Page, keys map[uint32]*heldKey, now time.Time) (drop drops.Reason) {
	r.sequences[page.Number] = page.Sequence
	for serial, k := range r.keys {
		if k.page == page.Number && keys[serial] == nil && !k.withdrawn {
			if k.withdrawn = true; k.until.Sub(now) > keepWithdrawn {
				k.until = now.Add(keepWithdrawn)
			}
		}
	}
	for serial, k := range keys {
		// No key lasts longer than this, whatever its origin says.
		if longest := now.Add(6 * linkstate.MaxKeyPeriod); k.until.After(longest) {
			k.until = longest
		}
		if k.until.After(r.until) {
			r.until = k.until
		}
		switch known := r.keys[serial]; {
		case known != nil:
			known.page, known.until, known.withdrawn = page.Number, k.until, false
		case len(r.keys) < maxKeys:
			r.keys[serial] = k
		default:
			drop = drops.RecordLimit
		}
	}
	return drop
}

// Sweep forgets the keys that have run out. Call it about once a second.
func (o *Opener) Sweep(now time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for run, ring := range o.origins {
		for serial, k := range ring.keys {
			if now.After(k.until) {
				ring.windows -= len(k.windows)
				delete(ring.keys, serial)
			}
		}
		if now.After(ring.until) {
			delete(o.origins, run)
		}
	}
}

// HasKey reports whether we have the key that a serial names.
func (o *Opener) HasKey(origin linkstate.Run, serial uint32) bool {
	_, k := o.find(origin, serial)
	return k != nil
}

func (o *Opener) find(origin linkstate.Run, serial uint32) (*keyring, *heldKey) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if ring := o.origins[origin]; ring != nil {
		return ring, ring.keys[serial]
	}
	return nil, nil
}

// Open checks a packet that IsSealed, and decrypts it in place; see OpenedOffset.
func (o *Opener) Open(origin linkstate.Run, packet []byte) drops.Reason {
	ring, k, s, drop := o.authenticate(origin, packet)
	if drop != ibfproto.Accept {
		return drop
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	window := k.windows[s.lane]
	if window == nil {
		if ring.windows >= maxWindows || ring.keys[s.serial] != k {
			return drops.SealLimit
		}
		window, ring.windows = new(replay.Filter), ring.windows+1
		k.windows[s.lane] = window
	}
	if !window.ValidateCounter(s.count, 1<<countBits) {
		return drops.SealReplay
	}
	return ibfproto.Accept
}

// Check is Open for one of several copies, of which another step will choose one. It too spoils the packet.
func (o *Opener) Check(origin linkstate.Run, packet []byte) drops.Reason {
	_, _, _, drop := o.authenticate(origin, packet)
	return drop
}

func (o *Opener) authenticate(origin linkstate.Run, packet []byte) (ring *keyring, k *heldKey, s stamp, drop drops.Reason) {
	readable, s, _ := parse(packet)
	if ring, k = o.find(origin, s.serial); k == nil {
		return nil, nil, s, drops.SealNoKey
	}
	// A member of one group must not be able to write to another.
	if _, group := rawip.Addresses(packet); group != k.group || !openInPlace(packet, readable, k.aead) {
		return nil, nil, s, drops.SealUnauthentic
	}
	return ring, k, s, ibfproto.Accept
}
