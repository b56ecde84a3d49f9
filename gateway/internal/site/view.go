package site

import (
	"net/netip"

	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/site/hostroutes"
)

// View is what the site needs to know of the overlay.
type View struct {
	// Connected holds the runs that the overlay connects to us, which count in a LAN's election.
	Connected map[linkstate.Run]bool
	// Own holds our addresses, and Remote the other gateways' addresses and networks.
	Own, Remote []netip.Prefix
	Underlay    Underlay
}

// Underlay holds the addresses of our links, which must not be routed to the device.
type Underlay = hostroutes.Underlay

// SetView brings the LANs' elections and the host's routes into line with the overlay.
func (s *Site) SetView(view View) {
	for _, l := range s.lans {
		l.SetConnected(view.Connected)
	}
	if s.routes != nil {
		s.routes.Sync(hostroutes.Wanted{Groups: s.scope.Load().Groups, Addresses: view.Own, Remote: view.Remote, Underlay: view.Underlay})
	}
}
