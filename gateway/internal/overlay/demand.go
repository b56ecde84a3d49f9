package overlay

import (
	"net/netip"
	"slices"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
)

// tellDemand passes on what the other sites want of each group for which that may have changed.
// The caller holds the lock.
func (o *Overlay) tellDemand(before, topology *routing.Topology) {
	groups := o.Database.TakeChangedGroups()
	if o.config.DemandChanged == nil {
		return
	}
	if before == nil || before != topology && (!slices.EqualFunc(before.Gateways, topology.Gateways, sameBearer) || !before.Self.Terms.Streams.GuardsAlike(topology.Self.Terms.Streams)) {
		groups = append(groups, o.Database.Groups()...)
	}
	a, demand := o.audienceIn(topology), make(map[netip.Addr]interest.Filter, len(groups))
	for _, group := range groups {
		var union interest.Filter
		for _, member := range a.of(group) {
			if a.gatewayOf(member) != nil {
				union = union.Union(member.Filter)
			}
			if union.Equal(interest.AnySource) {
				break
			}
		}
		demand[group] = union
	}
	if len(demand) > 0 {
		o.config.DemandChanged(demand)
	}
}

func sameBearer(a, b *linkstate.Gateway) bool { return a.Run == b.Run && a.Identity == b.Identity }
