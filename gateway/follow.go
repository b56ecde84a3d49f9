package gateway

import (
	"context"
	"net/netip"
	"slices"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/gateway/internal/site"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/admin"
)

// maxWays bounds the searches of the graph that one question can cause, in each direction.
const maxWays = 200

// follow watches the site until the context ends, and then describes the group's way.
func (g *Gateway) follow(ctx context.Context, group netip.Addr) (course admin.Course) {
	sightings := g.site.Watch(ctx, group)
	course.Sightings = describeAll(sightings, func(s site.Sighting) admin.Sighting {
		return admin.Sighting{Source: s.Source, Group: s.Group, Port: s.Port, From: s.From, To: s.To, Drop: string(s.Drop)}
	})
	if !group.IsValid() {
		return course
	}
	course.Wanting, course.Joining = g.site.Ports(group)
	f := follower{g.overlay.Topology(), group, &course}
	sources := f.sourcesHere(sightings)
	for _, member := range g.overlay.Database.Members(group) {
		switch gateway := f.Find(member.ID); {
		case gateway == nil || gateway.Run != member.Run:
		case gateway == f.Self:
			f.addWaysIn(member.Filter)
		default:
			course.Members = append(course.Members, gateway.Identity.Name)
			f.addWaysOut(gateway, member.Filter, sources)
		}
	}
	slices.Sort(course.Members)
	return course
}

type follower struct {
	*routing.Topology
	group  netip.Addr
	course *admin.Course
}

// sourcesHere returns those of our site that send to the group.
func (f follower) sourcesHere(sightings []site.Sighting) (sources []netip.Addr) {
	for _, s := range sightings {
		if s.From != "" && s.Drop == ibfproto.Accept && !slices.Contains(sources, s.Source) {
			sources = append(sources, s.Source)
		}
	}
	return sources
}

// likelySources stands in for senders that we have not seen: those that a member names, or else the gateway's own address.
func (f follower) likelySources(origin *linkstate.Gateway, wanted interest.Filter) (sources []netip.Addr) {
	if !wanted.Exclude {
		return slices.DeleteFunc(slices.Clone(wanted.Sources), func(source netip.Addr) bool { return !slices.Contains(f.Senders(source), origin) })
	}
	for _, prefix := range origin.Identity.Addresses {
		if prefix.Addr().Is4() == f.group.Is4() && wanted.Wants(prefix.Addr()) {
			return []netip.Addr{prefix.Addr()}
		}
	}
	return nil
}

func (f follower) addWaysOut(member *linkstate.Gateway, wanted interest.Filter, sources []netip.Addr) {
	if len(sources) == 0 {
		sources = f.likelySources(f.Self, wanted)
	}
	for _, source := range sources {
		if len(f.course.Ways) < 2*maxWays {
			f.addWay(f.Self, member, source, wanted)
		}
	}
}

func (f follower) addWaysIn(wanted interest.Filter) {
	limit := len(f.course.Ways) + maxWays
	for _, origin := range f.Gateways {
		for _, source := range f.likelySources(origin, wanted) {
			if origin != f.Self && len(f.course.Ways) < limit {
				f.addWay(origin, f.Self, source, wanted)
			}
		}
	}
	if !wanted.Exclude {
		f.course.Unowned = slices.DeleteFunc(slices.Clone(wanted.Sources), func(source netip.Addr) bool { return len(f.Senders(source)) > 0 })
	}
}

func (f follower) addWay(origin, member *linkstate.Gateway, source netip.Addr, wanted interest.Filter) {
	way := admin.Way{Origin: origin.Identity.Name, Member: member.Identity.Name, Source: source}
	if !wanted.Wants(source) {
		way.Obstacle, way.At = admin.Unwanted, way.Member
	} else if at, why := f.Obstacle(origin, member, ibfproto.Flow{Source: source, Destination: f.group}); at != nil {
		way.At = at.Identity.Name
		way.Obstacle = map[routing.Refusal]admin.Obstacle{
			routing.Denies: admin.Denied, routing.NoTransit: admin.NoTransit, routing.LacksGrants: admin.NoGrants, routing.LacksSeal: admin.NoSeal, routing.LeavesOut: admin.LeftOut,
		}[why]
	}
	f.course.Ways = append(f.course.Ways, way)
}
