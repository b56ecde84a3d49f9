package linkstate

import (
	"cmp"
	"crypto/ed25519"
	"encoding/binary"
	"slices"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// Run is one run of a gateway, from its start to its stop. A restart is a new run with no
// records, so nothing depends on a clock or a counter surviving it.
type Run struct {
	ID       ibfproto.GatewayID
	Instance uint64 // random
}

const runLen = 6 + 8

func (r Run) appendTo(b []byte) []byte {
	id := r.ID.Bytes()
	return binary.BigEndian.AppendUint64(append(b, id[:]...), r.Instance)
}

func parseRun(b []byte) Run {
	return Run{ID: ibfproto.IDFromBytes([6]byte(b)), Instance: binary.BigEndian.Uint64(b[6:])}
}

// Compare orders runs by ID, and then by instance.
func (r Run) Compare(other Run) int {
	return cmp.Or(cmp.Compare(r.ID, other.ID), cmp.Compare(r.Instance, other.Instance))
}

// slot is a record's kind, in the high byte, and its page. A newer record replaces the one in
// its slot, and none is ever withdrawn, so there are no tombstones to collect.
type slot uint16

// Records of other kinds are stored and flooded unread, for the sake of later releases.
const (
	slotIdentity slot = 1 << 8 // the lowest, since the others cannot be checked without it
	slotTerms    slot = 2 << 8
	slotLinks    slot = 3 << 8
	slotGroups   slot = 4 << 8 // and the 255 after it, as for each Topic
)

func (s slot) holdsGroups() bool { return s&0xff00 == slotGroups }

// record is: run (14), kind (1), page (1), sequence (8), CBOR body, Ed25519 signature (64).
type record []byte

const (
	recordHeaderLen = runLen + 2 + 8
	// MaxRecord has room for the links of a gateway with a thousand neighbours.
	MaxRecord = 32 << 10

	recordContext = "ibfgw v1 record"
)

func signRecord(key ed25519.PrivateKey, run Run, s slot, sequence uint64, body []byte) record {
	b := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16(run.appendTo(nil), uint16(s)), sequence)
	b = append(b, body...)
	return slices.Concat(b, ed25519.Sign(key, slices.Concat([]byte(recordContext), b)))
}

// sound must hold before any other method is called.
func (r record) sound() bool {
	return len(r) >= recordHeaderLen+ed25519.SignatureSize && len(r) <= MaxRecord && r.slot() >= slotIdentity
}

func (r record) run() Run          { return parseRun(r) }
func (r record) slot() slot        { return slot(binary.BigEndian.Uint16(r[runLen:])) }
func (r record) sequence() uint64  { return binary.BigEndian.Uint64(r[runLen+2:]) }
func (r record) signed() []byte    { return r[:len(r)-ed25519.SignatureSize] }
func (r record) body() []byte      { return r.signed()[recordHeaderLen:] }
func (r record) signature() []byte { return r[len(r)-ed25519.SignatureSize:] }

func (r record) signedBy(key ed25519.PublicKey) bool {
	return ed25519.Verify(key, slices.Concat([]byte(recordContext), r.signed()), r.signature())
}

// digest is the record's share of its run's digest; the signature is as good as a hash of it.
// A missing record has none.
func (r record) digest() uint64 {
	if r == nil {
		return 0
	}
	return binary.BigEndian.Uint64(r.signature())
}
