package ibfproto

import (
	"cmp"
	"math"
	"slices"
)

// division packs a tree's members into lots that each fit a shim. A link is crossed once for each
// lot beyond it, so lots are joined as far from the origin as they can be.
// Gateways go by their place in the order, and the origin by the place after the last.
type division struct {
	Encoder
	tree    *Tree
	order   []vertex
	parents []int
	paths   []load // from the origin to each gateway
	members []int
	beyond  []GatewayID
	budget  int // MaxShim, unless that has given way

	visited []int // the last span that had each gateway
	spans   int
}

// lot is the members of one share.
type lot struct {
	members []int
	below   load   // while it is packed: of the gateways beyond the one that it has come to
	share   *Share // if it is a former one
}

func newDivision(e Encoder, tree *Tree, order []vertex) *division {
	d := &division{Encoder: e, tree: tree, order: order, budget: e.MaxShim, parents: make([]int, len(order)), paths: make([]load, len(order)+1), visited: make([]int, len(order))}
	path := []int{len(order)}
	for at, v := range order {
		d.parents[at], path = path[v.depth-1], append(path[:v.depth], at)
		switch d.paths[at] = d.paths[d.parents[at]].plus(v.load()); {
		case v.deliver && v.depth > maxDepth:
			d.beyond = append(d.beyond, v.ID)
		case v.deliver:
			d.members = append(d.members, at)
		}
	}
	return d
}

// withinFanout packs all members, and raises the budget for as long as that spares a gateway copies past its limit.
func (d *division) withinFanout() []lot {
	best := d.pack(d.members)
	if len(best) < 2 {
		return best
	}
	least, chosen := d.costOf(best).excess, d.budget
	for least > 0 && d.budget < largestShim {
		d.budget = min(d.budget*3/2+1, largestShim)
		if lots := d.pack(d.members); d.costOf(lots).excess < least {
			best, least, chosen = lots, d.costOf(lots).excess, d.budget
		}
	}
	d.budget = chosen
	return best
}

func (d *division) pack(members []int) []lot {
	origin := len(d.order)
	if len(members) == 0 {
		return nil
	}
	whole := load{members: len(members)}
	for _, at := range d.span(members) {
		whole = whole.plus(d.order[at].load())
	}
	if d.Profile.fixed() || d.fits(whole, snug, d.MaxShim) {
		return []lot{{members: slices.Clone(members)}}
	}
	waiting := make([][]lot, origin+1)
	for _, at := range members {
		waiting[at] = []lot{{members: []int{at}, below: load{members: 1}}}
	}
	for at := origin - 1; at >= 0; at-- {
		for _, l := range d.join(waiting[at], d.paths[at], d.budget) {
			l.below = l.below.plus(d.order[at].load())
			waiting[d.parents[at]] = append(waiting[d.parents[at]], l)
		}
	}
	return d.join(waiting[origin], load{}, d.MaxShim) // here it saves no copy
}

// join packs the lots that meet at one gateway, by first fit in decreasing order.
func (d *division) join(lots []lot, path load, budget int) []lot {
	if len(lots) < 2 {
		return lots
	}
	weight := func(l lot) int { return l.below.gateways + l.below.members }
	slices.SortStableFunc(lots, func(a, b lot) int { return weight(b) - weight(a) })
	joined := lots[:0]
	refused := slices.Repeat([]int{math.MaxInt}, len(lots)) // the least weight that each has had no room for
	for _, l := range lots {
		i := 0
		for ; i < len(joined); i++ {
			if weight(l) < refused[i] && d.fits(path.plus(joined[i].below).plus(l.below), snug, budget) {
				break
			}
			refused[i] = weight(l)
		}
		if i == len(joined) {
			joined = append(joined, l)
		} else {
			joined[i] = lot{members: append(joined[i].members, l.members...), below: joined[i].below.plus(l.below)}
		}
	}
	return joined
}

// span returns the gateways on the paths to the members.
func (d *division) span(members []int) (span []int) {
	d.spans++
	for _, at := range members {
		for ; at < len(d.order) && d.visited[at] != d.spans; at = d.parents[at] {
			d.visited[at], span = d.spans, append(span, at)
		}
	}
	return span
}

// cost is what it takes to send one datagram to some lots.
type cost struct {
	crossings int
	excess    int // the copies that gateways send past their limits, and past their branches
}

func (d *division) costOf(lots []lot) (c cost) {
	branches, copies := make([]int, len(d.order)+1), make([]int, len(d.order)+1)
	for _, at := range d.span(d.members) {
		branches[d.parents[at]]++
	}
	for _, l := range lots {
		for _, at := range d.span(l.members) {
			copies[d.parents[at]]++
			c.crossings++
		}
	}
	for at := range copies {
		limit := d.tree.MaxFanout
		if at < len(d.order) {
			limit = d.order[at].MaxFanout
		}
		c.excess += max(copies[at]-max(cmp.Or(limit, math.MaxInt), branches[at]), 0)
	}
	return c
}
