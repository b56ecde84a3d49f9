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
	// The path to a single member cannot be split, and may pass it. It also gives way to [Node.MaxFanout].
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
// for as long as the tree holds and hops accept the epoch. With [ErrPathTooLong], it still
// returns those for the other members.
func (e Encoder) Encode(tree *Tree, flow Flow, epoch Epoch) (all []Part, err error) {
	shares, err := e.Divide(tree, nil)
	for _, share := range shares {
		parts, missed := share.Encode(flow, epoch)
		switch all = append(all, parts...); {
		case len(share.beyond) > 0:
			err = fmt.Errorf("%w: gateway %v is more than %d hops away", ErrPathTooLong, missed[0], maxDepth)
		case len(missed) > 0:
			err = ErrPathTooLong
		}
	}
	return all, err
}

// encoding is the work on one share, for one flow and epoch.
type encoding struct {
	*Share
	draft   bool
	epoch   Epoch
	context flowContext

	parts  []Part
	missed []GatewayID
}

// split adds the parts for a tree: one, unless the flow is unlucky in its hashes. Members that are
// adjacent in depth-first order stay together, so that the parts share few links.
func (e *encoding) split(order []vertex) {
	members, budget := countMembers(order), e.budget
	if members == 1 || e.encoder.Profile.fixed() {
		budget = largestShim
	}
	part, ok := e.encodePart(order, budget)
	switch {
	case ok:
		e.parts = append(e.parts, part)
	case members == 1:
		e.missed = append(e.missed, order[len(order)-1].ID)
	default:
		// A gateway costs about three bytes. Guessing too few pieces only takes another round.
		pieces := min(members, max(2, 3*len(order)/max(e.budget-FixedLen, 1)+1))
		for i := range pieces {
			e.split(prune(order, i*members/pieces, (i+1)*members/pieces))
		}
	}
}

// encodePart fits a tree into one shim of at most budget bytes, if it can.
func (e *encoding) encodePart(order []vertex, budget int) (Part, bool) {
	var part Part
	options := &e.encoder
	fields := shimFields{origin: e.origin, stamp: e.epoch.stamp(), flowTag: e.context.tag(), numbered: options.Numbered}
	bindings := make([]bloom.Binding, len(order))
	for i, v := range order {
		bindings[i].Bind(v.Key.periodKey(e.origin, v.ID, e.epoch), e.context.bytes())
		fields.hopLimit = max(fields.hopLimit, uint8(v.depth))
		if v.depth == 1 {
			part.FirstHops = append(part.FirstHops, v.ID)
		}
	}
	contents := loadOf(order)
	find := e.searchFor(contents, budget)
	budget -= options.fixedLen()

	var ok bool
	if fields.credential, ok = find(newCredentialReplay(order, bindings), contents.credential(), budget-wordLen); !ok {
		return Part{}, false
	}
	budget -= len(fields.credential.Bits)

	if route := newRouteReplay(order, bindings, options.Deletable); options.Profile.fixed() {
		fields.route, ok = route.bestOf(options.Profile)
	} else {
		fields.route, ok = find(route, contents.route(options.Deletable), budget)
	}
	if !ok {
		return Part{}, false
	}
	fields.route.deletable = options.Deletable
	budget -= len(fields.route.Bits)

	if options.Trail {
		if fields.trail, ok = find(newTrailReplay(order, &e.context), contents.trail(), budget); !ok {
			return Part{}, false
		}
	}
	part.Shim = fields.marshal()
	return part, true
}

// searchFor gives a draft the best odds that there is room for.
func (e *encoding) searchFor(contents load, budget int) search {
	switch {
	case e.draft:
		for _, o := range [...]odds{roomy, fair} {
			if e.encoder.fits(contents, o, budget) {
				return o.soonest
			}
		}
		return snug.soonest
	case e.budget > e.encoder.MaxShim:
		return slim.soonest // to try every size of such a filter would take seconds
	}
	return smallest
}

// fixedLen is the size of our shims without their filters.
func (e *Encoder) fixedLen() int {
	size := FixedLen
	if e.Numbered {
		size += numberLen
	}
	if e.Trail {
		size += shapeLen
	}
	return size
}
