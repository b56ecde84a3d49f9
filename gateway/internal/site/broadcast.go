package site

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"
	"sync"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/rawip"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// announceBroadcasts asks the overlay for the ports that are new in the scope, and no longer for those that are gone.
func (s *Site) announceBroadcasts(before, after []uint16) {
	withFragments := func(ports []uint16) []uint16 {
		if len(ports) == 0 {
			return nil
		}
		return append([]uint16{0}, ports...)
	}
	before, after = withFragments(before), withFragments(after)
	for _, port := range slices.Concat(before, after) {
		s.config.Overlay.Want(interest.BroadcastGroup(port), interest.Filter{Exclude: slices.Contains(after, port)})
	}
}

// isBroadcast reports whether a flow from the port is an IPv4 broadcast of either kind.
func (p *port) isBroadcast(flow *ibfproto.Flow) bool {
	switch to := flow.Destination; {
	case !to.Is4() || to.IsMulticast():
		return false
	case to == interest.LimitedBroadcast:
		return true
	case p.kind == kindOverlay:
		return to == interest.SubnetBroadcast
	case p.shared():
		// It came in a broadcast frame. The LAN may have subnets in which we have no address.
		hostBits := bits.TrailingZeros32(^binary.BigEndian.Uint32(to.AsSlice()))
		return hostBits >= 2 && netip.PrefixFrom(to, 32-hostBits).Contains(flow.Source)
	default:
		return slices.ContainsFunc(p.site.view.Load().Own, func(subnet netip.Prefix) bool { return broadcastOf(subnet) == to })
	}
}

// broadcastOf returns the zero address for a subnet that has none.
func broadcastOf(subnet netip.Prefix) netip.Addr {
	if !subnet.Addr().Is4() || subnet.Bits() > 30 {
		return netip.Addr{}
	}
	address := subnet.Addr().As4()
	binary.BigEndian.PutUint32(address[:], binary.BigEndian.Uint32(address[:])|^uint32(0)>>subnet.Bits())
	return netip.AddrFrom4(address)
}

// subnetBroadcast returns the destination that such a broadcast has behind the port.
func (p *port) subnetBroadcast() netip.Addr {
	subnets := p.site.view.Load().Own
	if p.shared() {
		subnets = p.state.Load().Addresses
	}
	for _, subnet := range subnets {
		if address := broadcastOf(subnet); address.IsValid() {
			return address
		}
	}
	return interest.LimitedBroadcast
}

// judgeBroadcast keeps each kind as it is, since a socket that is bound to one does not get the other.
func (s *Site) judgeBroadcast(v *verdict, from *port) drops.Reason {
	scope, flow := s.scope.Load(), v.flow
	if flow.Protocol != protocolUDP || flow.DestinationPort == 0 || from.kind == kindUpstream {
		return drops.GroupNotCarried
	}
	if !slices.Contains(scope.Broadcast, flow.DestinationPort) {
		from.noteSent(flow.Source, Use{Port: flow.DestinationPort})
		return drops.GroupNotCarried
	}
	directed := flow.Destination != interest.LimitedBroadcast
	if directed {
		flow.Destination, v.outward.destination = interest.SubnetBroadcast, interest.SubnetBroadcast
	}
	if drop := s.admit(scope, &flow, from); drop != ibfproto.Accept {
		return drop
	}
	for _, p := range s.ports {
		// The host has heard a LAN's broadcast on that interface already.
		if p == from || !p.forwarding() || p.kind == kindUpstream || p.kind == kindDevice && from.kind == kindLAN {
			continue
		}
		to := delivery{port: p.index}
		if directed {
			to.destination = p.subnetBroadcast()
		}
		v.deliveries = append(v.deliveries, to)
	}
	return ibfproto.Accept
}

// fragmentPorts gives each fragment of a broadcast the port that only the first shows.
type fragmentPorts struct {
	mu     sync.Mutex
	recent [256]fragmented // by the low bits of the ID
}

type fragmented struct {
	source netip.Addr
	id     uint32
	port   uint16
}

func (f *fragmentPorts) complete(flow *ibfproto.Flow, packet []byte) {
	payload := rawip.PayloadOf(packet)
	if !payload.Fragment {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	slot := &f.recent[uint8(payload.ID)]
	if udp, first := payload.UDP(); first {
		*slot = fragmented{flow.Source, payload.ID, udp.DestinationPort()}
	}
	if slot.source == flow.Source && slot.id == payload.ID {
		flow.DestinationPort = slot.port
	}
}
