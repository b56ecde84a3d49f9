package overlay

import (
	"net/netip"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/policy"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/netstack"
)

// streamRules says how to send what enters the overlay here. It is immutable.
//
// A member drops what should be sealed and is not, and our terms may overtake our packets or lag behind them.
// So for a while after a change we seal what either list seals, and members insist only on what both do.
type streamRules struct {
	present, former policy.Streams
	changingUntil   time.Time // zero once that is over
	edition         uint32
}

func (r *streamRules) seals(group netip.Addr) bool {
	return r.present.Of(group).Seal || r.former.Of(group).Seal
}

func (r *streamRules) replacedBy(streams policy.Streams, now time.Time) *streamRules {
	next := *r
	if next.present = streams; !streams.GuardsAlike(r.present) {
		next.former, next.changingUntil, next.edition = nil, now.Add(maxNotice), r.edition+1
		for _, stream := range r.present.Guards() {
			next.former = append(next.former, policy.Stream{Group: stream.Group, Seal: stream.Seal})
		}
	}
	return &next
}

// settleStreams reports whether a change is now over. The caller holds the lock.
func (o *Overlay) settleStreams(now time.Time) bool {
	rules := o.streams.Load()
	if rules.changingUntil.IsZero() || now.Before(rules.changingUntil) {
		return false
	}
	o.streams.Store(&streamRules{present: rules.present, edition: rules.edition})
	return true
}

// audience is the members that we may send to, in one topology and under one set of rules.
type audience struct {
	*streamRules
	topology *routing.Topology
	database *linkstate.Database
}

func (o *Overlay) audienceIn(topology *routing.Topology) audience {
	return audience{o.streams.Load(), topology, o.Database}
}

// gatewayOf returns nil for ourselves, and for a run that is not in use.
func (a audience) gatewayOf(member linkstate.Member) *linkstate.Gateway {
	if gateway := a.topology.Find(member.ID); gateway != nil && gateway.Run == member.Run && gateway != a.topology.Self {
		return gateway
	}
	return nil
}

// of leaves out the members that to does not name, and those that could not open a seal.
func (a audience) of(group netip.Addr) []linkstate.Member {
	members, stream, sealed := a.database.Members(group), a.present.Of(group), a.seals(group)
	if _, broadcast := interest.BroadcastPort(group); broadcast || !sealed && len(stream.To) == 0 {
		return members
	}
	return slices.DeleteFunc(slices.Clone(members), func(member linkstate.Member) bool {
		gateway := a.gatewayOf(member)
		return gateway == nil || !stream.Admits(gateway.Identity.Name) || sealed && !gateway.Terms.Can.Has(capability.Seal)
	})
}

// keyholders is seal.Plan.Members.
func (a audience) keyholders(group netip.Addr) (holders []*linkstate.Gateway) {
	for _, member := range a.of(group) {
		if gateway := a.gatewayOf(member); gateway != nil && !gateway.Terms.Policy.RefusesGroup(a.topology.Self.ID, group) {
			holders = append(holders, gateway)
		}
	}
	slices.SortFunc(holders, func(a, b *linkstate.Gateway) int { return a.Compare(b.Run) })
	return slices.Compact(holders)
}

// tree is netstack.Routes.Tree.
func (a audience) tree(flow ibfproto.Flow) *ibfproto.Tree {
	if a.topology.PassedOver {
		return nil // hops would check our shims with the rival's keys, and take them for forgeries
	}
	return a.topology.Tree(flow, a.of(interest.GroupOf(&flow)))
}

// protection is netstack.Routes.Protect.
func (a audience) protection(flow ibfproto.Flow) *netstack.Protection {
	if !a.present.Of(flow.Destination).Protect || a.topology.PassedOver {
		return nil
	}
	if p := a.topology.Protection(flow, a.of(flow.Destination)); p != nil && p.Trees.First != nil {
		return &p.Trees
	}
	return nil // no member can take a number
}

// Seals reports whether what we send to the group is sealed.
func (o *Overlay) Seals(group netip.Addr) bool { return o.streams.Load().seals(group) }
