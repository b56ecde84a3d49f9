package overlay

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// withholding is what status says of the members that to or seal leaves out. Only the control loop uses it.
type withholding struct{ fromUs, outdated shortfalls }

// checkWithheld tells the sites that we leave out of a running stream, and reports those that leave us out.
func (o *Overlay) checkWithheld(now time.Time) {
	a, found := o.audienceIn(o.Topology()), withholding{shortfalls{}, shortfalls{}}
	var groups []netip.Addr
	if len(a.present.Guards()) > 0 {
		for _, flow := range o.runningFlows(now, func(flow ibfproto.Flow) bool { return a.present.Of(flow.Destination).Guarded() }) {
			if a.withholds(flow, found.outdated) && len(groups) < linkstate.MaxWithheld {
				groups = slices.Compact(append(groups, flow.Destination))
			}
		}
	}
	for _, origin := range a.topology.Gateways {
		for _, group := range origin.Terms.Withheld {
			if name := origin.Identity.Name; found.fromUs[name] == "" && slices.Contains(o.LeftOutBy(group), name) {
				found.fromUs[name] = fmt.Sprintf("%s sends %v only to the gateways in its stream's to, which leaves us out; ask its operator to add %s there",
					name, group, a.topology.Self.Identity.Name)
			}
		}
	}
	found.fromUs.replace(o.withholding.fromUs, o.config.Problems, problems.Withheld, "to")
	found.outdated.replace(o.withholding.outdated, o.config.Problems, problems.OutdatedPeer, "seal")
	if o.withholding = found; !slices.Equal(groups, a.topology.Self.Terms.Withheld) {
		o.update(func(time.Time) { o.withheld = groups })
	}
}

// withholds reports whether to keeps the flow from a member, and notes those whose release does.
func (a audience) withholds(flow ibfproto.Flow, outdated shortfalls) (does bool) {
	stream := a.present.Of(flow.Destination)
	for _, member := range a.database.Members(flow.Destination) {
		switch gateway := a.gatewayOf(member); {
		case gateway == nil || !member.Filter.Wants(flow.Source):
		case !stream.Admits(gateway.Identity.Name):
			does = true
		case stream.Seal && !gateway.Terms.Can.Has(capability.Seal):
			if name := gateway.Identity.Name; outdated[name+" (seal)"] == "" {
				outdated[name+" (seal)"] = fmt.Sprintf("%s runs a release without seal, so it gets nothing of %v; upgrade it", name, flow.Destination)
			}
		}
	}
	return does
}

// LeftOutBy returns the gateways that would not send us a group which our site has joined, whether or not they send it now.
func (o *Overlay) LeftOutBy(group netip.Addr) (names []string) {
	topology, members := o.Topology(), o.Database.Members(group)
	i := slices.IndexFunc(members, func(member linkstate.Member) bool { return member.Run == topology.Self.Run })
	if i < 0 {
		return nil
	}
	wanted := members[i].Filter
	for _, origin := range topology.Gateways {
		if origin == topology.Self || origin.Terms.Streams.Of(group).Admits(topology.Self.Identity.Name) {
			continue
		}
		if wanted.Exclude || slices.ContainsFunc(wanted.Sources, func(source netip.Addr) bool { return slices.Contains(topology.Senders(source), origin) }) {
			names = append(names, origin.Identity.Name)
		}
	}
	slices.Sort(names)
	return names
}
