package overlay

import (
	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/netstack"
)

// policyStage enforces our rules, whatever the origin made of their announcement.
type policyStage struct{ overlay *Overlay }

func (policyStage) Name() string { return string(drops.Policy) }

func (s policyStage) Handle(packet *netstack.Packet, next func(*netstack.Packet)) {
	if s.overlay.Settings().Policy.Allows(packet.Shim.Origin(), &packet.Flow) {
		next(packet)
	}
}

// transitStage enforces policy.transit. Our own site still gets its copy.
type transitStage struct{ overlay *Overlay }

func (transitStage) Name() string { return string(drops.NoTransit) }

func (s transitStage) Handle(packet *netstack.Packet, next func(*netstack.Packet)) {
	if len(packet.Forward) > 0 && s.overlay.Settings().Policy.NoTransit {
		if !packet.Deliver {
			return
		}
		s.overlay.config.Drops.Count(drops.NoTransit)
		packet.Forward = packet.Forward[:0]
	}
	next(packet)
}
