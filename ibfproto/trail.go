package ibfproto

import (
	"errors"
	"slices"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

// leaveMark adds a link's mark to a trail. It reports false if that changes nothing,
// which means that the packet has crossed the link before (paper, section 2.4).
func leaveMark(trail Section, mark bloom.Digest) bool {
	filter := trail.Filter()
	var positions footprint
	bits := positions.draw(mark, filter.Len(), trail.K)
	if filter.Test(bits) {
		return false
	}
	filter.Insert(bits)
	return true
}

// The ways in which Traceback fails.
var (
	ErrNoTrail        = errors.New("the packet carries no trail")
	ErrTrailBroken    = errors.New("the trail does not lead back to the origin over known links")
	ErrTrailAmbiguous = errors.New("the trail fits more than one path")
)

// Traceback rebuilds the path of one packet from its trail (paper, section 2.3), from the
// origin to the receiver that accepted it. It asks neighbours for each gateway's links.
//
// The origin picks a trail in which no link beside the path is a false positive, so the answer
// is unique while the topology is what the origin saw. Marks are not authenticated: a gateway
// on the path can rewrite those before its own.
func Traceback(shim Shim, flow Flow, receiver GatewayID, neighbours func(GatewayID) []GatewayID) ([]GatewayID, error) {
	trail, ok := shim.Trail()
	if !ok {
		return nil, ErrNoTrail
	}
	var (
		context   flowContext
		binding   bloom.Binding
		positions footprint
	)
	context.set(&flow)
	binding.Bind(markKey, context.bytes())
	filter := trail.Filter()

	path := []GatewayID{receiver}
	for at := receiver; at != shim.Origin(); at = path[len(path)-1] {
		var marked []GatewayID
		for _, neighbour := range neighbours(at) {
			mark := element{kindMark, at, neighbour}.digest(&binding, trail.Candidate)
			if !slices.Contains(path, neighbour) && filter.Test(positions.draw(mark, filter.Len(), trail.K)) {
				marked = append(marked, neighbour)
			}
		}
		switch len(marked) {
		case 0:
			return nil, ErrTrailBroken
		case 1:
			path = append(path, marked[0])
		default:
			return nil, ErrTrailAmbiguous
		}
	}
	slices.Reverse(path)
	return path, nil
}
