package lab

import (
	"fmt"
	"net/netip"

	"github.com/ibfgw/ibfgw/internal/testline"
)

// Underlay picks one of a site's addresses.
type Underlay func(*Site) netip.Addr

// IPv4 is an Underlay.
func IPv4(s *Site) netip.Addr { return s.Underlay4 }

// IPv6 is an Underlay.
func IPv6(s *Site) netip.Addr { return s.Underlay6 }

// Ring adds sites of which each dials the next, and the last the first, over lines that are alike. They are not started.
func (s *Switch) Ring(size int, over Underlay, cost int, conditions testline.Conditions) []*Site {
	s.lab.TB.Helper()
	sites := make([]*Site, size)
	for i := range sites {
		sites[i] = s.lab.UnpluggedSite(fmt.Sprint("site", i+1))
		s.Plug(sites[i])
	}
	for i, site := range sites {
		next := sites[(i+1)%size]
		site.DialsAt(next, over(next), cost)
		s.ShapeBoth(site.Host, next.Host, conditions)
	}
	return sites
}
