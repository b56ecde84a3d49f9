package gateway

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/gateway/internal/site"
)

func (g *Gateway) describeSite(status *Status, topology *routing.Topology) {
	describeLAN := func(info site.LANInfo) LANStatus {
		described := LANStatus{Name: info.Name, Up: info.Attached, Queriers: listOf(info.Queriers), Routers: listOf(info.Routers), Joined: info.Joined}
		if info.Forwarder != 0 {
			described.Forwarder = topology.Name(info.Forwarder)
		}
		return described
	}
	local := g.site.Status()
	status.Device, status.LANs, status.Upstreams = local.Device, describeAll(local.LANs, describeLAN), describeAll(local.Upstreams, describeLAN)
	status.NotCarried = describeAll(local.Uncarried, describeUncarried)
	status.Drops[string(drops.DeviceOverflow)], status.Drops[string(drops.ListenerOverflow)] = local.DeviceOverflows, local.ListenerOverflows
}

func describeUncarried(u site.Uncarried) NotCarried {
	what, key := fmt.Sprint("sends to ", u.Group), "groups"
	if u.Joined {
		what = fmt.Sprint("has joined ", u.Group)
	} else if !u.Group.IsValid() {
		what, key = fmt.Sprint("broadcasts to UDP port ", u.Port), "broadcast"
	}
	return NotCarried{
		Group: u.Group, Port: u.Port, Joined: u.Joined, Interface: u.Interface, Host: u.Host, Seen: u.Seen, Chatter: u.Chatter(),
		Message: fmt.Sprintf("%v on %s %s, which is not in %s; if it should cross, add it there at each site that needs it", u.Host, u.Interface, what, key),
	}
}

// describeMembers fills in who wants which group, and which broadcasts.
func (g *Gateway) describeMembers(status *Status, topology *routing.Topology) {
	status.Groups, status.Broadcast = []GroupStatus{}, []BroadcastStatus{}
	for _, group := range g.overlay.Database.Groups() {
		members := g.membersOf(group, topology)
		switch port, isBroadcast := interest.BroadcastPort(group); {
		case len(members) == 0:
		case !isBroadcast:
			if status.GroupCount++; status.GroupCount <= MaxListed {
				status.Groups = append(status.Groups, GroupStatus{Group: group, Members: members, LeftOutBy: g.overlay.LeftOutBy(group)})
			}
		case port != 0 && len(status.Broadcast) < MaxListed:
			status.Broadcast = append(status.Broadcast, BroadcastStatus{port, describeAll(members, func(m MemberStatus) string { return m.Gateway })})
		}
	}
}

// membersOf leaves out the memberships of gateways that are gone.
func (g *Gateway) membersOf(group netip.Addr, topology *routing.Topology) (members []MemberStatus) {
	for _, member := range g.overlay.Database.Members(group) {
		gateway := topology.Find(member.ID)
		if gateway == nil || gateway.Run != member.Run {
			continue
		}
		status := MemberStatus{Gateway: gateway.Identity.Name, Include: slices.Clone(member.Filter.Sources)}
		if member.Filter.Exclude {
			status.Include, status.Exclude = nil, status.Include
		}
		members = append(members, status)
	}
	slices.SortFunc(members, func(a, b MemberStatus) int { return cmp.Compare(a.Gateway, b.Gateway) })
	return members
}
