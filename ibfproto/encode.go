package ibfproto

import (
	"errors"
	"fmt"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

// DefaultMaxShim is the cap of an [Encoder] that names none.
const DefaultMaxShim = 256

// Encoder turns trees into shims. The zero value encodes exactly: it replays each gateway's
// decision, and takes the smallest filters that cause no false positive anywhere on the tree.
type Encoder struct {
	// MaxShim is the size in bytes past which a tree is split over several packets.
	// The path to a single member cannot be split, and may pass it.
	MaxShim int
	// Trail adds a filter in which each hop marks the link that the packet came in on.
	// It stops loops, and lets a receiver run [Traceback].
	Trail bool
	// Deletable makes each hop delete the route elements that it used. The filter is then made
	// large enough for every one of them to be deletable.
	Deletable bool
	// Profile, if set, fixes the route filter's shape at the price of exactness.
	Profile Profile
	// Numbered leaves room for [Shim.SetNumber]. Gateways of the first release drop such a shim.
	Numbered bool
}

// Profile is a route filter of a fixed size. Of its candidates the one with the fewest false
// positives is sent, and a tree is split only where a hop would refuse the filter as too full.
type Profile struct {
	Bits       int // a multiple of 32, up to 8,160
	K          int // 3 to 6
	Candidates int // 1 to 64
}

// LIPSIN returns the profile of LIPSIN's 256-bit link identifiers (paper, section 2.6).
func LIPSIN() Profile { return Profile{Bits: 256, K: 5, Candidates: 8} }

// InterDomain returns the profile of the 800-bit filter of AS pairs (paper, section 2.5).
func InterDomain() Profile { return Profile{Bits: 800, K: 5, Candidates: 1} }

func (p Profile) fixed() bool { return p != Profile{} }

func (p Profile) valid() bool {
	const wordBits = 8 * wordLen
	return p.Bits > 0 && p.Bits%wordBits == 0 && p.Bits <= maxWords*wordBits &&
		minK <= p.K && p.K <= maxK && 1 <= p.Candidates && p.Candidates <= candidates
}

// Part is one of the packets that carry a datagram over a tree.
type Part struct {
	Shim      Shim
	FirstHops []GatewayID // the origin's neighbours that get a copy
}

// ErrPathTooLong means that the path to one member does not fit the largest filter.
var ErrPathTooLong = errors.New("the path to a member does not fit in a shim")

// Encode returns the packets that reach each of the tree's members once. They serve the flow
// for as long as the tree holds and hops accept the epoch.
func (e Encoder) Encode(tree *Tree, flow Flow, epoch Epoch) ([]Part, error) {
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
	job := &encoding{Encoder: e, origin: tree.Origin, epoch: epoch}
	job.context.set(&flow)
	// Pruning to all the members drops the branches that have none.
	if order = prune(order, 0, len(order)); len(order) == 0 {
		return nil, nil
	}
	return job.split(nil, order)
}

// encoding is one call of Encode.
type encoding struct {
	Encoder
	origin  GatewayID
	epoch   Epoch
	context flowContext
}

// split appends the parts for a tree. Members that are adjacent in depth-first order stay
// together, so that the parts share few links.
func (e *encoding) split(parts []Part, order []vertex) ([]Part, error) {
	members := countMembers(order)
	budget := e.MaxShim
	if members == 1 {
		budget = FixedLen + shapeLen + 3*maxWords*wordLen + numberLen
	}
	if part, ok := e.encodePart(order, budget); ok {
		return append(parts, part), nil
	}
	if members == 1 {
		return nil, ErrPathTooLong
	}
	// A gateway costs about three bytes. Guessing too few pieces only takes another round.
	pieces := min(members, max(2, 3*len(order)/max(e.MaxShim-FixedLen, 1)+1))
	for i := range pieces {
		var err error
		if parts, err = e.split(parts, prune(order, i*members/pieces, (i+1)*members/pieces)); err != nil {
			return nil, err
		}
	}
	return parts, nil
}

// encodePart fits a tree into one shim of at most budget bytes, if it can.
func (e *encoding) encodePart(order []vertex, budget int) (Part, bool) {
	var part Part
	fields := shimFields{origin: e.origin, stamp: e.epoch.stamp(), flowTag: e.context.tag(), numbered: e.Numbered}
	bindings := make([]bloom.Binding, len(order))
	for i, v := range order {
		bindings[i].Bind(v.Key.periodKey(e.origin, v.ID, e.epoch), e.context.bytes())
		fields.hopLimit = max(fields.hopLimit, uint8(v.depth))
		if v.depth == 1 {
			part.FirstHops = append(part.FirstHops, v.ID)
		}
	}

	if budget -= FixedLen; e.Numbered {
		budget -= numberLen
	}
	if e.Profile.fixed() {
		budget = shapeLen + 3*maxWords*wordLen
	}
	var ok bool
	if fields.credential, ok = smallest(newCredentialReplay(order, bindings), budget-wordLen); !ok {
		return Part{}, false
	}
	budget -= len(fields.credential.Bits)

	if route := newRouteReplay(order, bindings, e.Deletable); e.Profile.fixed() {
		fields.route, ok = route.bestOf(e.Profile)
	} else {
		fields.route, ok = smallest(route, budget)
	}
	if !ok {
		return Part{}, false
	}
	fields.route.deletable = e.Deletable
	budget -= len(fields.route.Bits)

	if e.Trail {
		if fields.trail, ok = smallest(newTrailReplay(order, &e.context), budget-shapeLen); !ok {
			return Part{}, false
		}
	}
	part.Shim = fields.marshal()
	return part, true
}
