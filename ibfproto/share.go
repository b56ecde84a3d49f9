package ibfproto

import (
	"fmt"
	"slices"
)

// Share is the paths to some of a tree's members, chosen to fit one shim. It is immutable, and the
// same for every flow and epoch. [Encoder.Encode] is [Encoder.Divide], and [Share.Encode] of each.
type Share struct {
	encoder Encoder
	origin  GatewayID
	order   []vertex // with nodes of its own, so that it keeps no tree alive
	budget  int
	beyond  []GatewayID // in place of all that: the members that are too many hops away
}

// Encode returns the smallest shims for the share, and the members whose path fits none.
// There is more than one part only if the flow is unlucky in its hashes.
func (s *Share) Encode(flow Flow, epoch Epoch) (parts []Part, missed []GatewayID) {
	return s.encode(flow, epoch, false)
}

// Draft is Encode in a small fraction of the time. Its shims are as exact, and up to half as large again.
func (s *Share) Draft(flow Flow, epoch Epoch) (parts []Part, missed []GatewayID) {
	return s.encode(flow, epoch, true)
}

func (s *Share) encode(flow Flow, epoch Epoch, draft bool) ([]Part, []GatewayID) {
	if len(s.beyond) > 0 {
		return nil, slices.Clone(s.beyond)
	}
	job := &encoding{Share: s, draft: draft, epoch: epoch}
	job.context.set(&flow)
	job.split(s.order)
	return job.parts, job.missed
}

// Divide checks a tree, and gives each member to one share. Of the shares of a former tree it
// returns again those that still hold, so that their shims need not be made anew.
func (e Encoder) Divide(tree *Tree, former []*Share) ([]*Share, error) {
	if e.Profile.fixed() && !e.Profile.valid() {
		return nil, fmt.Errorf("a shim cannot express the profile %+v", e.Profile)
	}
	order, err := tree.depthFirst()
	if err != nil {
		return nil, fmt.Errorf("bad tree: %w", err)
	}
	if e.MaxShim <= 0 {
		e.MaxShim = DefaultMaxShim
	}
	d := newDivision(e, tree, order)
	lots := d.inherit(d.withinFanout(), former)
	shares := make([]*Share, 0, len(lots))
	for _, l := range lots {
		if l.share == nil {
			l.share = d.shareOf(l)
		}
		shares = append(shares, l.share)
	}
	if len(d.beyond) > 0 {
		shares = append(shares, &Share{beyond: d.beyond})
	}
	return shares, nil
}

func (d *division) shareOf(l lot) *Share {
	span := d.span(l.members)
	slices.Sort(span)
	slices.Sort(l.members)
	share := &Share{encoder: d.Encoder, origin: d.tree.Origin, order: make([]vertex, len(span)), budget: d.MaxShim}
	nodes := make([]Node, len(span))
	for i, at := range span {
		_, deliver := slices.BinarySearch(l.members, at)
		nodes[i] = *d.order[at].Node
		share.order[i] = vertex{Node: &nodes[i], depth: d.order[at].depth, deliver: deliver}
	}
	if d.budget > d.MaxShim && !d.fits(loadOf(share.order), snug, d.MaxShim) {
		share.budget = largestShim
	}
	return share
}

// inherit keeps the former shares that hold, and packs only the other members. It takes the fresh
// lots instead if that would cost much more, as it comes to after many changes.
func (d *division) inherit(fresh []lot, former []*Share) []lot {
	held := d.stillHolding(former)
	if len(held) == 0 {
		return fresh
	}
	kept := held
	if len(d.membersBut(held)) > 0 { // those with room take in the newcomers
		kept = slices.DeleteFunc(slices.Clone(held), func(l lot) bool { return d.fits(loadOf(l.share.order), snug, l.share.budget*2/3) })
	}
	revised := slices.Concat(kept, d.pack(d.membersBut(kept)))
	ours, theirs := d.costOf(revised), d.costOf(fresh)
	if ours.excess <= theirs.excess && ours.crossings <= theirs.crossings+theirs.crossings/16 && len(revised) <= len(fresh)+(len(fresh)+6)/8 {
		return reusing(held, revised)
	}
	return reusing(held, fresh)
}

// reusing gives each lot the former share that has just its members, if there is one.
func reusing(held, lots []lot) []lot {
	byFirst := make(map[int]lot, len(held))
	for _, l := range held {
		byFirst[l.members[0]] = l
	}
	for i, l := range lots {
		if slices.Sort(l.members); slices.Equal(l.members, byFirst[l.members[0]].members) {
			lots[i] = byFirst[l.members[0]]
		}
	}
	return lots
}

// stillHolding returns the shares whose gateways are as they were, and whose members are members still.
func (d *division) stillHolding(former []*Share) (lots []lot) {
	if len(former) == 0 {
		return nil
	}
	places, taken := make(map[GatewayID]int, len(d.order)), make([]bool, len(d.order))
	for at, v := range d.order {
		places[v.ID] = at
	}
	for _, share := range former {
		l, holds := lot{share: share}, share.encoder == d.Encoder && share.origin == d.tree.Origin && (share.budget == d.MaxShim || d.budget > d.MaxShim)
		for _, v := range share.order {
			at, there := places[v.ID]
			if holds = holds && there && v.equal(d.order[at].Node) && (!v.deliver || d.order[at].deliver && !taken[at]); !holds {
				break
			}
			if v.deliver {
				l.members, taken[at] = append(l.members, at), true
			}
		}
		if slices.Sort(l.members); holds {
			lots = append(lots, l)
		}
	}
	return lots
}

func (d *division) membersBut(lots []lot) []int {
	taken := make([]bool, len(d.order))
	for _, l := range lots {
		for _, at := range l.members {
			taken[at] = true
		}
	}
	return slices.DeleteFunc(slices.Clone(d.members), func(at int) bool { return taken[at] })
}
