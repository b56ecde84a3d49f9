package netstack

import (
	"slices"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// effort is how hard the encoder looks for small filters.
type effort bool

const draft, smallest effort = false, true

// shims carry one flow over a plan in one epoch. They are immutable.
type shims struct {
	plan    *plan
	epoch   ibfproto.Epoch
	ofShare []encoded // in the plan's order

	parts  []ibfproto.Part
	missed []ibfproto.GatewayID
	err    error
}

type encoded struct {
	parts  []ibfproto.Part
	missed []ibfproto.GatewayID
	effort effort
}

func (s share) encode(flow ibfproto.Flow, epoch ibfproto.Epoch, how effort) encoded {
	e := encoded{effort: how}
	if how == draft {
		e.parts, e.missed = s.Draft(flow, epoch)
	} else {
		e.parts, e.missed = s.Encode(flow, epoch)
	}
	for _, part := range e.parts {
		part.Shim.SetNumber(ibfproto.Number{Second: s.tree == secondTree})
	}
	return e
}

// newShims encodes only the shares that none of the former shims has for the epoch. Those may be nil.
func newShims(flow ibfproto.Flow, p *plan, epoch ibfproto.Epoch, how effort, former ...*shims) *shims {
	var known map[share]encoded
	for _, s := range former {
		switch {
		case s == nil || s.epoch != epoch:
		case s.plan == p:
			return s
		default:
			known = make(map[share]encoded, len(s.ofShare))
			for i, e := range s.ofShare {
				known[s.plan.shares[i]] = e
			}
		}
	}
	ofShare := make([]encoded, len(p.shares))
	for i, s := range p.shares {
		var have bool
		if ofShare[i], have = known[s]; !have {
			ofShare[i] = s.encode(flow, epoch, how)
		}
	}
	return assemble(p, epoch, ofShare)
}

func assemble(p *plan, epoch ibfproto.Epoch, ofShare []encoded) *shims {
	s := &shims{plan: p, epoch: epoch, ofShare: ofShare, err: p.err, parts: make([]ibfproto.Part, 0, len(ofShare))}
	for _, e := range ofShare {
		s.parts, s.missed = append(s.parts, e.parts...), append(s.missed, e.missed...)
	}
	if len(s.missed) > 0 {
		s.err = ibfproto.ErrPathTooLong
	}
	return s
}

func (s *shims) firstDraft() int {
	return slices.IndexFunc(s.ofShare, func(e encoded) bool { return e.effort == draft })
}

func (s *shims) hasDraft() bool { return s != nil && s.firstDraft() >= 0 }

// shrunk returns the shims with their first draft replaced.
func (s *shims) shrunk(flow ibfproto.Flow) *shims {
	i, ofShare := s.firstDraft(), slices.Clone(s.ofShare)
	if tight := s.plan.shares[i].encode(flow, s.epoch, smallest); len(tight.parts) <= len(ofShare[i].parts) && len(tight.missed) <= len(ofShare[i].missed) {
		ofShare[i] = tight
	}
	ofShare[i].effort = smallest
	return assemble(s.plan, s.epoch, ofShare)
}

// size estimates their memory, without the plan's.
func (s *shims) size() int {
	const shimsSize, partSize = 128, 176
	if s == nil {
		return 0
	}
	size := shimsSize + 8*len(s.missed)
	for _, part := range s.parts {
		size += partSize + len(part.Shim) + 8*len(part.FirstHops)
	}
	return size
}
