package routing

import (
	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// Refusal is why a gateway will not have a flow.
type Refusal int

// The refusals.
const (
	Denies Refusal = iota + 1
	LacksGrants
	LacksSeal
	LeavesOut // of the stream's to
	NoTransit
)

// Obstacle returns a gateway that keeps a flow from a member, or nil if the origin can find a way.
func (t *Topology) Obstacle(origin, member *linkstate.Gateway, flow ibfproto.Flow) (*linkstate.Gateway, Refusal) {
	from, to, granted := t.vertices[origin.Run], t.vertices[member.Run], t.granted(origin, flow.Source)
	refusal := func(vertex int) Refusal {
		switch terms := t.Gateways[vertex].Terms; {
		case !terms.Policy.Allows(origin.ID, &flow):
			return Denies
		case granted && !terms.Can.Has(capability.Grants):
			return LacksGrants
		case vertex != from && vertex != to && terms.Policy.NoTransit:
			return NoTransit
		}
		return 0
	}
	switch stream := origin.Terms.Streams.Of(flow.Destination); {
	case !stream.Admits(member.Identity.Name):
		return origin, LeavesOut
	case stream.Seal && !member.Terms.Can.Has(capability.Seal):
		return member, LacksSeal
	}
	for _, end := range []int{from, to} {
		if why := refusal(end); why != 0 {
			return t.Gateways[end], why
		}
	}
	if t.graph.ShortestPaths(from, func(vertex int) bool { return refusal(vertex) == 0 }).Reaches(to) {
		return nil, 0
	}
	regardless := t.graph.ShortestPaths(from, func(int) bool { return true })
	for vertex := to; vertex != from && regardless.Reaches(vertex); vertex = regardless.Parent[vertex] {
		if why := refusal(vertex); why != 0 {
			return t.Gateways[vertex], why
		}
	}
	return nil, 0
}
