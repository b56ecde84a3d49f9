package site

import (
	"net/netip"

	"github.com/ibfgw/ibfgw/gateway/internal/site/hostroutes"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// View is what the site needs to know of the overlay.
type View struct {
	Map Map
	// Own holds our addresses, and Remote the other gateways' addresses and networks.
	Own, Remote []netip.Prefix
	// Networks holds the other gateways' networks again, those that are ours too among them.
	Networks []Network
	Underlay Underlay
}

// Map says where addresses lie.
type Map interface {
	// Relays reports whether a grant lets us pass on multicast from the source.
	Relays(source netip.Addr) bool
	// EntersElsewhere reports whether multicast from the source may enter the overlay at other gateways, and not at ours.
	EntersElsewhere(source netip.Addr) bool
	// Reaches reports whether there is a way to a unicast address.
	Reaches(address netip.Addr) bool
}

// uncharted is the Map until the overlay has started.
type uncharted struct{}

func (uncharted) Relays(netip.Addr) bool          { return false }
func (uncharted) EntersElsewhere(netip.Addr) bool { return false }
func (uncharted) Reaches(netip.Addr) bool         { return false }

// Network is one that lies behind another gateway.
type Network struct {
	Prefix  netip.Prefix
	Gateway ibfproto.GatewayID
	Name    string // the gateway's
}

// Underlay holds the addresses of our links, which must not be routed to the device.
type Underlay = hostroutes.Underlay

// SetView brings the host's routes into line with the overlay.
func (s *Site) SetView(view View) {
	s.view.Store(&view)
	if s.routes != nil {
		s.routes.Sync(hostroutes.Wanted{Groups: s.scope.Load().Groups, Addresses: view.Own, Remote: view.Remote, Underlay: view.Underlay})
	}
}
