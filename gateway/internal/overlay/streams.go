package overlay

import (
	"net/netip"
	"slices"

	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/netstack"
)

// Stream says how to send the groups of a prefix.
type Stream struct {
	Group   netip.Prefix
	Protect bool
}

// Streams apply to what enters the overlay here.
type Streams []Stream

// of returns the first that matches, or the zero value.
func (s Streams) of(group netip.Addr) Stream {
	if i := slices.IndexFunc(s, func(stream Stream) bool { return stream.Group.Contains(group) }); i >= 0 {
		return s[i]
	}
	return Stream{}
}

// protector returns netstack.Routes.Protect for the present settings.
func (o *Overlay) protector(topology *routing.Topology) func(ibfproto.Flow) *netstack.Protection {
	streams := o.Settings().Streams
	return func(flow ibfproto.Flow) *netstack.Protection {
		if !streams.of(flow.Destination).Protect {
			return nil
		}
		if p := topology.Protection(flow, o.Database.Members(flow.Destination)); p != nil && p.Trees.First != nil {
			return &p.Trees
		}
		return nil // no member can take a number
	}
}
