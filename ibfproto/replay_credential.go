package ibfproto

import (
	"math"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

// credentialReplay looks for a credential filter that the strictest gateway finds sparse enough,
// and that lets the packet into each gateway by one link only.
type credentialReplay struct {
	credentials digestTable
	otherWays   digestTable
	limit       float64
}

func newCredentialReplay(order []vertex, bindings []bloom.Binding) *credentialReplay {
	r := &credentialReplay{limit: 1}
	r.credentials.elements, r.otherWays.elements = make([]boundElement, 0, len(order)), make([]boundElement, 0, loadOf(order).otherLinks)
	for i, v := range order {
		r.credentials.add(element{kindCredential, v.ID, v.Parent}, &bindings[i])
		for _, neighbour := range v.Neighbours {
			if neighbour != v.Parent {
				r.otherWays.add(element{kindCredential, v.ID, neighbour}, &bindings[i])
			}
		}
		r.limit = min(r.limit, forgeryLimit(v.MaxForgery))
	}
	return r
}

func (r *credentialReplay) hopeless(m, k int) bool {
	chance := math.Pow(luckyFill(m, len(r.credentials.elements), k), float64(k))
	return chance > r.limit || chance*float64(len(r.otherWays.elements)) > hopelessMatches
}

func (r *credentialReplay) try(section Section) bool {
	filter := section.Filter()
	var positions footprint
	for _, digest := range r.credentials.all(section.Candidate) {
		filter.Insert(positions.draw(digest, filter.Len(), section.K))
	}
	return filter.Posterior(section.K) <= r.limit && !r.otherWays.passes(filter, section)
}
