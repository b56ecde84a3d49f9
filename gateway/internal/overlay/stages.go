package overlay

import (
	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/netstack"
)

// policyStage enforces our rules, whatever the origin made of their announcement.
type policyStage struct{ overlay *Overlay }

func (policyStage) Name() string { return string(drops.Policy) }

func (s policyStage) Handle(packet *netstack.Packet, next func(*netstack.Packet)) {
	taken := !packet.Deliver && len(packet.Forward) == 0 // an envelope that ends here
	if taken || s.overlay.Settings().Policy.Allows(packet.Shim.Origin(), &packet.Flow) || s.overlay.refuse(packet, false, drops.Policy) {
		next(packet)
	}
}

// transitStage enforces policy.transit. Our own site still gets its copy.
type transitStage struct{ overlay *Overlay }

func (transitStage) Name() string { return string(drops.NoTransit) }

func (s transitStage) Handle(packet *netstack.Packet, next func(*netstack.Packet)) {
	if len(packet.Forward) == 0 || !s.overlay.Settings().Policy.NoTransit || s.overlay.refuse(packet, packet.Deliver, drops.NoTransit) {
		s.overlay.drain.note(packet)
		next(packet)
	}
}

// refuse takes away the copies that are not under notice, and reports whether any is left.
// If none is, the plugin counts the drop.
func (o *Overlay) refuse(packet *netstack.Packet, deliver bool, reason drops.Reason) (goesOn bool) {
	delivered, forwarded := packet.Deliver, len(packet.Forward)
	packet.Deliver = deliver
	o.notice.narrow(packet)
	goesOn = deliver || len(packet.Forward) > 0
	if goesOn && (deliver != delivered || len(packet.Forward) < forwarded) {
		o.config.Drops.Count(reason)
	}
	return goesOn
}
