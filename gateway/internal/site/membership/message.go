package membership

import (
	"fmt"
	"net/netip"
	"time"
)

// Message is an IGMP or MLD message of any version, in the terms of IGMPv3.
type Message struct {
	From    netip.Addr
	Query   *Query
	Records []Record
	// Solicits is set if a switch asks for an Advertisement.
	Solicits bool
}

// Query asks who wants a group, or with no group, who wants anything.
type Query struct {
	Group       netip.Addr // not valid in a general query
	Sources     []netip.Addr
	MaxResponse time.Duration
	Suppress    bool          // other routers should leave their timers alone
	Robustness  int           // zero if not stated
	Interval    time.Duration // zero if not stated
	Version     Version       // an older one has room for only Group and MaxResponse
}

// Record is a host's statement about one group.
type Record struct {
	Kind    RecordKind
	Group   netip.Addr
	Sources []netip.Addr
	Version Version
}

// Leaves reports whether the record takes something back.
func (r Record) Leaves() bool { return r.Kind == Block || r.Kind == ToInclude && len(r.Sources) == 0 }

// RecordKind is numbered as on the wire.
type RecordKind uint8

// The kinds of RFC 3376, section 4.2.12.
const (
	IsInclude RecordKind = iota + 1
	IsExclude
	ToInclude
	ToExclude
	Allow
	Block
)

// Version is the generation of a host's or a router's protocol.
type Version uint8

// The generations.
const (
	Current   Version = iota // IGMPv3 and MLDv2
	NoSources                // IGMPv2 and MLDv1
	NoLeave                  // IGMPv1
)

// The numbers of the current generation. A Version counts back from them.
const (
	NewestIGMP = 3
	NewestMLD  = 2
)

// Name returns the generation's name in the family of an address, such as IGMPv2.
func (v Version) Name(family netip.Addr) string {
	if family.Is4() {
		return fmt.Sprint("IGMPv", NewestIGMP-v)
	}
	return fmt.Sprint("MLDv", NewestMLD-v)
}
