package ibfproto

import "github.com/ibfgw/ibfgw/ibfproto/bloom"

// trailReplay looks for a trail that never mistakes the tree for a loop, and from which each
// member can trace one path only. The origin sends it empty.
type trailReplay struct {
	order   []vertex
	binding bloom.Binding
	marks   digestTable // of the link on which each gateway is reached
	decoys  digestTable // of each gateway's other links
	ends    []int       // gateway i owns the decoys from ends[i] to ends[i+1]
	path    [][]byte    // the trail as it leaves each depth of the current path
	above   []int       // the gateways of the current path
}

func newTrailReplay(order []vertex, context *flowContext) *trailReplay {
	r := &trailReplay{order: order, ends: []int{0}}
	r.binding.Bind(markKey, context.bytes())
	for _, v := range order {
		r.marks.add(element{kindMark, v.ID, v.Parent}, &r.binding)
		for _, neighbour := range v.Neighbours {
			if neighbour != v.Parent {
				r.decoys.add(element{kindMark, v.ID, neighbour}, &r.binding)
			}
		}
		r.ends = append(r.ends, len(r.decoys.elements))
	}
	return r
}

func (*trailReplay) hopeless(_, _ int) bool { return false }

func (r *trailReplay) try(empty Section) bool {
	for i, v := range r.order {
		r.path, r.above = inherit(r.path, v.depth, empty.Bits), append(r.above[:v.depth-1], i)
		trail := Section{K: empty.K, Candidate: empty.Candidate, Bits: r.path[v.depth-1]}
		if !leaveMark(trail, r.marks.upTo(i+1, trail.Candidate)[i]) || v.deliver && r.misleads(trail) {
			return false
		}
	}
	return true
}

// misleads reports whether the trail shows a link beside the current path.
func (r *trailReplay) misleads(trail Section) bool {
	filter := trail.Filter()
	var positions footprint
	for _, i := range r.above {
		for _, decoy := range r.decoys.upTo(r.ends[i+1], trail.Candidate)[r.ends[i]:] {
			if filter.Test(positions.draw(decoy, filter.Len(), trail.K)) {
				return true
			}
		}
	}
	return false
}
