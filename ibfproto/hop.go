package ibfproto

import (
	"bytes"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

const (
	// DefaultMaxForgery is the limit of a [Hop] or a [Node] that names none.
	DefaultMaxForgery = 1.0 / 256
	// MaxRouteFill is the fullest route filter that a hop follows.
	MaxRouteFill = 0.75
)

// Hop is what a gateway needs to judge other origins' packets: nothing about groups or flows.
// It must not change while in use; replace it with a new one.
type Hop struct {
	Self       GatewayID
	Neighbours []GatewayID
	// MaxForgery is the best chance that a guessed credential filter may have here.
	MaxForgery float64
	Origins    map[GatewayID]*Origin
}

// Origin is what a hop knows about a gateway that may send through it.
type Origin struct {
	Key      *PairKey
	Schedule Schedule
	// Sources holds the addresses that it may send from.
	Sources []netip.Prefix
	// Relays, if set, reports whether it may pass on multicast from a source outside those.
	Relays func(source netip.Addr) bool

	suspect atomic.Bool // one of its shims has failed an audit
}

// MaySend reports whether the origin may use the flow's source address. Anyone may send from
// an IPv6 link-local address to a link-local group: such addresses have no owner to name.
func (o *Origin) MaySend(flow Flow) bool {
	for _, prefix := range o.Sources {
		if prefix.Contains(flow.Source) {
			return true
		}
	}
	if o.Relays != nil && flow.Destination.IsMulticast() && o.Relays(flow.Source) {
		return true
	}
	return flow.Source.Is6() && !flow.Source.Is4In6() &&
		flow.Source.IsLinkLocalUnicast() && flow.Destination.IsLinkLocalMulticast()
}

// Decision says what becomes of an accepted packet. It is also the working space of
// [Hop.Decide], so reuse one for each goroutine.
type Decision struct {
	Flow    Flow
	Shim    Shim        // a view into the packet
	Deliver bool        // to this gateway's own site
	Forward []GatewayID // to these neighbours

	context flowContext
	binding bloom.Binding
	used    []bloom.Digest // the route filter's elements that matched
	last    precedent
	packets uint
}

// precedent is the last packet that was accepted. Packets come in runs, and the next with the
// same header, flow and link, at the same hop and time, can only be decided alike.
type precedent struct {
	hop           *Hop
	from          GatewayID
	now           time.Time
	flow          Flow
	before, after Shim
	deliver       bool
	forward       []GatewayID
}

// Decide verifies a packet that came from a neighbour, and fills in where it goes.
// It rewrites the shim of an accepted packet in place, ready for the next hop.
func (h *Hop) Decide(d *Decision, packet []byte, from GatewayID, now time.Time) Drop {
	d.Deliver, d.Forward = false, d.Forward[:0]
	var drop Drop
	if d.Shim, d.Flow, drop = Parse(packet); drop != Accept {
		return drop
	}
	last, steering := &d.last, d.Shim.steering()
	if d.packets++; d.packets%auditEvery != 0 && bytes.Equal(last.before, steering) && last.hop == h && last.from == from && last.flow == d.Flow && last.now.Equal(now) {
		copy(d.Shim, last.after)
		d.Deliver, d.Forward = last.deliver, append(d.Forward, last.forward...)
		return Accept
	}

	last.hop, last.before = nil, append(last.before[:0], steering...)
	route := d.Shim.Route()
	if drop = h.verify(d, from, &route, now); drop != Accept {
		return drop
	}
	h.follow(d, from, &route)
	if drop = h.advance(d, from, &route); drop == Accept {
		last.hop, last.from, last.now, last.flow, last.deliver = h, from, now, d.Flow, d.Deliver
		last.after, last.forward = append(last.after[:0], steering...), append(last.forward[:0], d.Forward...)
	}
	return drop
}

// verify runs the cheap checks before the keyed one. It leaves d.binding ready for the route.
func (h *Hop) verify(d *Decision, from GatewayID, route *Section, now time.Time) Drop {
	shim := d.Shim
	d.context.set(&d.Flow)
	if shim[offsetFlowTag] != d.context.tag() {
		return DropWrongFlow
	}
	origin := h.Origins[shim.Origin()]
	if origin == nil || shim.Origin() == h.Self {
		return DropUnknownOrigin
	}
	epoch, valid := origin.Schedule.resolve(shim.stamp(), now)
	if !valid {
		return DropExpired
	}
	if route.Filter().Fill() > MaxRouteFill {
		return DropDenseRoute
	}
	// The sender chooses the size and k, so the floor is on what they amount to.
	section := shim.Credential()
	credentials := section.Filter()
	if credentials.Posterior(section.K) > forgeryLimit(h.MaxForgery) {
		return DropDenseCredential
	}

	d.binding.Bind(origin.Key.periodKey(shim.Origin(), h.Self, epoch), d.context.bytes())
	credential := element{kindCredential, h.Self, from}.digest(&d.binding, section.Candidate)
	if !credentials.TestDigest(credential, section.K) {
		return DropBadCredential
	}
	if !origin.MaySend(d.Flow) {
		return DropBadSource
	}
	if (d.packets%auditEvery == 0 || origin.suspect.Load()) && h.hasSecondWayIn(d, from) {
		origin.suspect.Store(true)
		return DropLoop
	}
	return Accept
}

// auditEvery says how often a hop looks for a second way in. Looking every time would double
// its work. A storm is many packets, so it is seen early, and then its origin is always audited.
const auditEvery = 256

// hasSecondWayIn reports whether the shim would be accepted on another link too. An origin holds
// every key for its own shims, and could encode cycles in which a packet multiplies. A cycle needs
// a gateway with two ways in, which a tree does not have, and honest origins rule out by replay.
func (h *Hop) hasSecondWayIn(d *Decision, from GatewayID) bool {
	section := d.Shim.Credential()
	return slices.ContainsFunc(h.Neighbours, func(other GatewayID) bool {
		return other != from && section.Filter().TestDigest(element{kindCredential, h.Self, other}.digest(&d.binding, section.Candidate), section.K)
	})
}

func forgeryLimit(configured float64) float64 {
	if configured > 0 {
		return configured
	}
	return DefaultMaxForgery
}

// follow tests the route filter for this site and for every link but the one that the packet
// came in on. The encoder's replay mirrors it.
func (h *Hop) follow(d *Decision, from GatewayID, route *Section) {
	digests, onward := d.used[:0], d.Forward[:0]
	digests = append(digests, element{kindDeliver, h.Self, 0}.name(route.Candidate))
	for _, neighbour := range h.Neighbours {
		if neighbour != from {
			digests, onward = append(digests, element{kindEdge, h.Self, neighbour}.name(route.Candidate)), append(onward, neighbour)
		}
	}
	d.binding.DigestAll(digests)

	// Both lists shrink, in place, to what the filter holds.
	filter := route.Filter()
	used, forward := digests[:0], onward[:0]
	if d.Deliver = filter.TestDigest(digests[0], route.K); d.Deliver {
		used = digests[:1]
	}
	for i, neighbour := range onward {
		if filter.TestDigest(digests[1+i], route.K) {
			used, forward = append(used, digests[1+i]), append(forward, neighbour)
		}
	}
	d.used, d.Forward = used, forward
}

// advance updates the parts of the shim that change on the way.
func (h *Hop) advance(d *Decision, from GatewayID, route *Section) Drop {
	shim := d.Shim
	if trail, ok := shim.Trail(); ok {
		d.binding.Bind(markKey, d.context.bytes())
		if !leaveMark(trail, element{kindMark, h.Self, from}.digest(&d.binding, trail.Candidate)) {
			return DropLoop
		}
	}
	switch {
	case len(d.used) == 0:
		return DropDeadEnd
	case shim.HopLimit() == 0, shim.HopLimit() == 1 && !d.Deliver:
		return DropHopLimit
	case shim.HopLimit() == 1:
		// The tree ends at this depth, so any further match is a false positive.
		d.Forward = d.Forward[:0]
	}
	shim[offsetHopLimit]--
	if route.deletable {
		filter := route.asRoute()
		var positions footprint
		for _, digest := range d.used {
			filter.Delete(positions.draw(digest, filter.Len(), route.K))
		}
	}
	return Accept
}
