// Package interest says which sources of a group someone wants: a host, a site, or a distant gateway.
package interest

import (
	"net/netip"
	"slices"
)

// Filter says which sources of a group are wanted (RFC 3376, section 3.2).
// The zero value wants none, which is not to be a member.
type Filter struct {
	Exclude bool         // Sources lists the unwanted ones, and not the wanted
	Sources []netip.Addr // sorted
}

// AnySource is the filter of an ordinary join.
var AnySource = Filter{Exclude: true}

// Wants reports whether traffic from the source is wanted.
func (f Filter) Wants(source netip.Addr) bool {
	_, listed := slices.BinarySearchFunc(f.Sources, source, netip.Addr.Compare)
	return listed != f.Exclude
}

// Empty reports whether no source is wanted.
func (f Filter) Empty() bool { return !f.Exclude && len(f.Sources) == 0 }

// Equal reports whether both want the same sources.
func (f Filter) Equal(other Filter) bool {
	return f.Exclude == other.Exclude && slices.Equal(f.Sources, other.Sources)
}

// Union returns the filter that wants what either does.
func (f Filter) Union(other Filter) Filter {
	union := Filter{Exclude: f.Exclude || other.Exclude}
	for _, source := range slices.Concat(f.Sources, other.Sources) {
		if (f.Wants(source) || other.Wants(source)) != union.Exclude {
			union.Sources = append(union.Sources, source)
		}
	}
	slices.SortFunc(union.Sources, netip.Addr.Compare)
	union.Sources = slices.Compact(union.Sources)
	return union
}
