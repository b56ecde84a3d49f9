package interest

import (
	"net/netip"
	"testing"
)

func TestUnionWantsWhatEitherDoes(t *testing.T) {
	a, b, c := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2"), netip.MustParseAddr("10.0.0.3")
	var filters []Filter
	for _, sources := range [][]netip.Addr{nil, {a}, {b}, {a, b}} {
		filters = append(filters, Filter{Sources: sources}, Filter{Exclude: true, Sources: sources})
	}
	for _, f := range filters {
		for _, g := range filters {
			for _, source := range []netip.Addr{a, b, c} {
				if f.Union(g).Wants(source) != (f.Wants(source) || g.Wants(source)) {
					t.Errorf("the union of %v and %v is %v", f, g, f.Union(g))
				}
			}
		}
	}
}
