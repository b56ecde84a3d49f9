package routing

import (
	"slices"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/graph"
	"github.com/ibfgw/ibfgw/netstack"
)

// Protection is the trees of a protected flow, and where they fall short.
type Protection struct {
	Trees   netstack.Protection
	Exposed []Exposure
	// Outdated names the gateways whose release keeps a member from a second path, or from any number.
	Outdated []string
}

// Exposure names what both paths to a member cross.
type Exposure struct {
	Member   string
	Gateways []string
	Links    [][2]string
}

// Protection is Tree for a multicast flow that is to go on two trees.
func (t *Topology) Protection(flow ibfproto.Flow, members []linkstate.Member) *Protection {
	request := t.request(flow, members)
	if len(request.receivers) == 0 {
		return nil
	}
	return t.trees.protections.remember(request.key(), func() *Protection { return t.protect(request) })
}

// redundancy is the pairs of trees that avoid some refusers: through gateways that can carry a
// number, and as they would be if all could.
type redundancy struct{ actual, upgraded *graph.Redundant }

func (t *Topology) redundancy(refusers []int) redundancy {
	return t.trees.redundancies.remember(treeRequest{refusers: refusers}.key(), func() redundancy {
		root, relays := t.paths.Root, t.relaysBut(refusers)
		// A sound path with no number is better than a link that is going away.
		g := t.graph.Dependable(root, relays)
		r := redundancy{upgraded: g.Redundant(root, relays)}
		if r.actual = r.upgraded; slices.ContainsFunc(t.Gateways, isOutdated) {
			r.actual = g.Redundant(root, func(vertex int) bool { return relays(vertex) && !isOutdated(t.Gateways[vertex]) })
		}
		return r
	})
}

func isOutdated(g *linkstate.Gateway) bool { return !g.Terms.Can.Has(capability.Protect) }

func (t *Topology) protect(request treeRequest) *Protection {
	r := t.redundancy(request.refusers)
	var numbered, plain, deprived []int
	for _, vertex := range request.receivers {
		if r.actual.Reaches(vertex) && !isOutdated(t.Gateways[vertex]) {
			numbered = append(numbered, vertex)
		} else if r.upgraded.Reaches(vertex) {
			plain = append(plain, vertex)
		}
	}
	pair := r.actual.Bounded(numbered, t.maxFanout)
	p := &Protection{Trees: netstack.Protection{
		First: t.treeAlong(pair[0], numbered, 2), Second: t.treeAlong(pair[1], pair.Twice(numbered), 2),
		Plain: t.build(treeRequest{receivers: slices.Clone(plain), refusers: request.refusers}, nil).Tree,
	}}
	ideal := r.upgraded.Shortest()
	for _, member := range numbered {
		if vertices, links := pair.Shared(member); len(vertices)+len(links) > 0 {
			p.Exposed = append(p.Exposed, t.exposure(member, vertices, links))
			if fewerVertices, fewerLinks := ideal.Shared(member); len(fewerVertices)+len(fewerLinks) < len(vertices)+len(links) {
				deprived = append(deprived, member)
			}
		}
	}
	deprived = append(deprived, plain...)
	for _, vertex := range slices.Compact(slices.Sorted(slices.Values(append(ideal[0].Span(deprived), ideal[1].Span(deprived)...)))) {
		if isOutdated(t.Gateways[vertex]) {
			p.Outdated = append(p.Outdated, t.Gateways[vertex].Identity.Name)
		}
	}
	return p
}

func (t *Topology) exposure(member int, vertices []int, links [][2]int) Exposure {
	name := func(vertex int) string { return t.Gateways[vertex].Identity.Name }
	e := Exposure{Member: name(member)}
	for _, vertex := range vertices {
		e.Gateways = append(e.Gateways, name(vertex))
	}
	for _, ends := range links {
		e.Links = append(e.Links, [2]string{name(ends[0]), name(ends[1])})
	}
	return e
}
