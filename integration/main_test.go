// Package integration tests the real binary, with ordinary kernel sockets, in network namespaces.
//
// Tests that only wait run in parallel. Those that hold the product to a deadline, or load it,
// run alone.
package integration

import (
	"net/netip"
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

func TestMain(m *testing.M) { lab.Main(m, "gateway/internal/testrogue") }

var (
	group4 = netip.MustParseAddrPort("239.1.2.3:5000")
	group6 = netip.MustParseAddrPort("[ff05::1:3]:5000")
	groups = []netip.AddrPort{group4, group6}
)

// europe is seven sites with three cycles. From berlin, the way to the three members
// leads through frankfurt, and passes warsaw by.
//
//	berlin ─── frankfurt ─── paris ─── madrid
//	  │            │           │          │
//	warsaw ───── zurich ───── milan ──────┘
type europe struct {
	*lab.Lab
	berlin, frankfurt, warsaw, paris, zurich, milan, madrid *lab.Site
	members                                                 []*lab.Site
}

func newEurope(t *testing.T) *europe {
	l := lab.New(t)
	e := &europe{
		Lab: l, berlin: l.Site("berlin"), frankfurt: l.Site("frankfurt"), warsaw: l.Site("warsaw"),
		paris: l.Site("paris"), zurich: l.Site("zurich"), milan: l.Site("milan"), madrid: l.Site("madrid"),
	}
	e.berlin.Dials(e.frankfurt, e.warsaw)
	e.frankfurt.Dials(e.paris, e.zurich, e.berlin) // both ends dial that link
	e.warsaw.DialsAt(e.zurich, e.zurich.Underlay4, 30)
	e.milan.Dials(e.zurich).DialsAt(e.paris, e.paris.Underlay6, 20).DialsAt(e.madrid, e.madrid.Underlay4, 50)
	e.madrid.Dials(e.paris)
	e.members = []*lab.Site{e.paris, e.milan, e.madrid}
	return e
}

// join has each site join with no interface named, and waits until the origin knows.
func join(origin *lab.Site, group netip.AddrPort, sites ...*lab.Site) (receivers []*lab.Receiver) {
	origin.TB.Helper()
	for _, site := range sites {
		receivers = append(receivers, site.Join("", group))
	}
	origin.AwaitMembers(group.Addr(), sites...)
	return receivers
}

// newLine returns sites of which each dials the one before. They are not started.
func newLine(t *testing.T, names ...string) (*lab.Lab, []*lab.Site) {
	l := lab.New(t)
	var sites []*lab.Site
	for i, name := range names {
		if sites = append(sites, l.Site(name)); i > 0 {
			sites[i].Dials(sites[i-1])
		}
	}
	return l, sites
}

// newPair returns two linked sites that are not started.
func newPair(t *testing.T) (l *lab.Lab, berlin, paris *lab.Site) {
	l, sites := newLine(t, "berlin", "paris")
	return l, sites[0], sites[1]
}

// newSquare returns two ways from berlin to madrid, of which that through paris is cheaper.
func newSquare(t *testing.T) (l *lab.Lab, berlin, paris, milan, madrid *lab.Site) {
	l, sites := newLine(t, "berlin", "paris", "madrid")
	milan = l.Site("milan").DialsAt(sites[0], sites[0].Underlay4, 20).DialsAt(sites[2], sites[2].Underlay4, 20)
	return l, sites[0], sites[1], milan, sites[2]
}
