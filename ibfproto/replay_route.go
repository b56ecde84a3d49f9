package ibfproto

import (
	"math"
	"slices"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

// routeReplay looks for a route filter with no false positive. It mirrors Hop.follow.
type routeReplay struct {
	wanted    digestTable // the elements of the tree
	unwanted  digestTable // all the others that gateways on the tree will test
	stops     []routeStop
	deletable bool
	path      [][]byte // with deletion: the filter as it leaves each depth of the current path
}

// routeStop marks where one gateway's elements end in each table.
type routeStop struct{ depth, wanted, unwanted int }

func newRouteReplay(order []vertex, bindings []bloom.Binding, deletable bool) *routeReplay {
	r := &routeReplay{deletable: deletable, stops: make([]routeStop, len(order))}
	n := loadOf(order).route(deletable)
	r.wanted.elements, r.unwanted.elements = make([]boundElement, 0, n.wanted), make([]boundElement, 0, n.unwanted)
	parents := make(map[GatewayID]GatewayID, len(order))
	for _, v := range order {
		parents[v.ID] = v.Parent
	}
	for i, v := range order {
		r.table(v.deliver).add(element{kindDeliver, v.ID, 0}, &bindings[i])
		for _, neighbour := range v.Neighbours {
			if neighbour != v.Parent {
				r.table(parents[neighbour] == v.ID).add(element{kindEdge, v.ID, neighbour}, &bindings[i])
			}
		}
		r.stops[i] = routeStop{v.depth, len(r.wanted.elements), len(r.unwanted.elements)}
	}
	return r
}

func (r *routeReplay) table(wanted bool) *digestTable {
	if wanted {
		return &r.wanted
	}
	return &r.unwanted
}

func (r *routeReplay) view(bits []byte) bloom.Deletable {
	return Section{Bits: bits, deletable: r.deletable}.asRoute()
}

func (r *routeReplay) hopeless(m, k int) bool {
	fill := luckyFill(m-regionsOf(m, r.deletable), len(r.wanted.elements), k)
	expected := math.Pow(fill, float64(k)) * float64(len(r.unwanted.elements))
	if r.deletable {
		expected /= 4 // the filter thins out on the way
	}
	return fill > MaxRouteFill || expected > hopelessMatches
}

func (r *routeReplay) try(section Section) bool {
	return r.build(section) && r.flaws(section, 1) == 0
}

// bestOf returns the profile's candidate with the fewest flaws.
func (r *routeReplay) bestOf(profile Profile) (best Section, ok bool) {
	fewest := math.MaxInt
	for candidate := 0; candidate < profile.Candidates && fewest > 0; candidate++ {
		section := Section{K: profile.K, Candidate: candidate, Bits: make([]byte, profile.Bits/8)}
		if !r.build(section) {
			continue
		}
		if count := r.flaws(section, fewest); count < fewest {
			best, fewest, ok = section, count, true
		}
	}
	return best, ok
}

// build inserts the tree, and reports whether hops would accept so full a filter.
func (r *routeReplay) build(section Section) bool {
	route := r.view(section.Bits)
	var positions footprint
	for _, digest := range r.wanted.all(section.Candidate) {
		route.Insert(positions.draw(digest, route.Len(), section.K))
	}
	return route.Fill() <= MaxRouteFill
}

// flaws walks the filter down the tree. It counts false positives, and with deletion the used
// elements that stay behind, until it has found enough.
func (r *routeReplay) flaws(section Section, enough int) (count int) {
	var (
		positions footprint
		previous  routeStop
	)
	route := r.view(section.Bits)
	for _, stop := range r.stops {
		if r.deletable {
			route = r.arriving(section, stop.depth)
		}
		for _, digest := range r.unwanted.upTo(stop.unwanted, section.Candidate)[previous.unwanted:] {
			if route.Filter().TestDigest(digest, section.K) {
				count++
			}
		}
		if r.deletable {
			for _, digest := range r.wanted.upTo(stop.wanted, section.Candidate)[previous.wanted:] {
				if !route.Delete(positions.draw(digest, route.Len(), section.K)) {
					count++
				}
			}
		}
		if count >= enough {
			break
		}
		previous = stop
	}
	return count
}

// arriving returns a copy of the filter as the gateway at that depth of the path receives it.
func (r *routeReplay) arriving(sent Section, depth int) bloom.Deletable {
	r.path = inherit(r.path, depth, sent.Bits)
	return r.view(r.path[depth-1])
}

// inherit makes the path's filter at a depth a copy of the one above it, or of the origin's.
func inherit(path [][]byte, depth int, origins []byte) [][]byte {
	path = slices.Grow(path[:depth-1], 1)[:depth] // keeps the storage of the path before
	above := origins
	if depth > 1 {
		above = path[depth-2]
	}
	path[depth-1] = append(path[depth-1][:0], above...)
	return path
}
