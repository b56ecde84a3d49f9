// Package drops names every reason for which a gateway discards something, and counts them.
// docs/operations.md explains each.
package drops

import (
	"sync/atomic"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/netstack"
)

// Reason is the name of a counter.
type Reason = ibfproto.Drop

// Datagrams on links.
const (
	LinkMalformed      Reason = "link_malformed"
	LinkUnknownSession Reason = "link_unknown_session"
	LinkUnauthentic    Reason = "link_unauthentic"
	LinkReplay         Reason = "link_replay"
	LinkIncomplete     Reason = "link_incomplete"
	LinkLost           Reason = "link_lost"
	LinkLate           Reason = "link_late"
	LinkQueueFull      Reason = "link_queue_full"
	LinkDown           Reason = "link_down"
	LinkSendFailed     Reason = "link_send_failed"
	SocketOverflow     Reason = "socket_overflow"
)

// The control plane.
const (
	HandshakeFailed Reason = "handshake_failed"
	HandshakeLimit  Reason = "handshake_limit"
	RecordMalformed Reason = "record_malformed"
	RecordUntrusted Reason = "record_untrusted"
	RecordLimit     Reason = "record_limit"
)

// The gateway's own site.
const (
	GroupNotCarried     Reason = "group_not_carried"
	ForeignSource       Reason = "foreign_source"
	NotMember           Reason = "not_member"
	NotOurAddress       Reason = "not_our_address"
	NotForwarder        Reason = "not_forwarder"
	Reflected           Reason = "reflected"
	DeviceRefused       Reason = "device_refused"
	DeviceOverflow      Reason = "device_overflow"
	ListenerOverflow    Reason = "listener_overflow"
	BridgeFailed        Reason = "bridge_failed"
	MembershipMalformed Reason = "membership_malformed"
	MembershipLimit     Reason = "membership_limit"
	MembershipAnySource Reason = "membership_any_source"
	PIMRefused          Reason = "pim_refused"
	HelloUnauthentic    Reason = "hello_unauthentic"
)

// Those who watch a gateway, and fall behind.
const (
	CaptureOverflow Reason = "capture_overflow"
	LogOverflow     Reason = "log_overflow"
)

// Protected streams, at a member.
const (
	ProtectDuplicate Reason = "protect_duplicate"
	ProtectLost      Reason = "protect_lost"
	ProtectUntimely  Reason = "protect_untimely"
)

// Sealed streams.
const (
	SealUnauthentic Reason = "seal_unauthentic"
	SealReplay      Reason = "seal_replay"
	SealMissing     Reason = "seal_missing"
	SealNoKey       Reason = "seal_no_key"
	SealLimit       Reason = "seal_limit"
)

// The stages of a hop.
const (
	Policy    Reason = "policy"
	NoTransit Reason = "no_transit"
)

var builtIn = []Reason{
	ibfproto.DropMalformed, ibfproto.DropUnknownVersion, ibfproto.DropWrongFlow, ibfproto.DropUnknownOrigin,
	ibfproto.DropExpired, ibfproto.DropDenseRoute, ibfproto.DropDenseCredential, ibfproto.DropBadCredential,
	ibfproto.DropBadSource, ibfproto.DropLoop, ibfproto.DropHopLimit, ibfproto.DropDeadEnd, ibfproto.DropTooBig,
	netstack.DropNoReceivers, netstack.DropEncodeFailed, netstack.DropEncodeBusy, netstack.DropDetached,
	LinkMalformed, LinkUnknownSession, LinkUnauthentic, LinkReplay, LinkIncomplete, LinkLost, LinkLate,
	LinkQueueFull, LinkDown, LinkSendFailed, SocketOverflow,
	HandshakeFailed, HandshakeLimit, RecordMalformed, RecordUntrusted, RecordLimit,
	GroupNotCarried, ForeignSource, NotMember, NotOurAddress, NotForwarder, Reflected, DeviceRefused, DeviceOverflow, ListenerOverflow, BridgeFailed,
	MembershipMalformed, MembershipLimit, MembershipAnySource, PIMRefused, HelloUnauthentic,
	CaptureOverflow, LogOverflow,
	ProtectDuplicate, ProtectLost, ProtectUntimely,
	SealUnauthentic, SealReplay, SealMissing, SealNoKey, SealLimit,
	Policy, NoTransit,
}

// Counters holds one gateway's counts. The set of reasons is fixed, so counting takes no lock.
type Counters struct{ counts map[Reason]*atomic.Uint64 }

// New returns zeroed counters for our own reasons and for the extra ones.
func New(extra ...Reason) *Counters {
	c := &Counters{counts: map[Reason]*atomic.Uint64{}}
	for _, reason := range append(extra, builtIn...) {
		c.counts[reason] = new(atomic.Uint64)
	}
	return c
}

// Count notes one drop.
func (c *Counters) Count(reason Reason) { c.Add(reason, 1) }

// Add notes several drops.
func (c *Counters) Add(reason Reason, drops int) {
	if counter := c.counts[reason]; counter != nil && drops > 0 {
		counter.Add(uint64(drops))
	}
}

// Get returns one count.
func (c *Counters) Get(reason Reason) uint64 { return c.counts[reason].Load() }

// All returns every count, zeros too.
func (c *Counters) All() map[string]uint64 {
	all := make(map[string]uint64, len(c.counts))
	for reason, counter := range c.counts {
		all[string(reason)] = counter.Load()
	}
	return all
}
