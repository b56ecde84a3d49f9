package ibfproto

import (
	"math"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

// credentialReplay looks for a credential filter that the strictest gateway finds sparse enough.
type credentialReplay struct {
	credentials digestTable
	limit       float64
}

func newCredentialReplay(order []vertex, bindings []bloom.Binding) *credentialReplay {
	r := &credentialReplay{limit: 1}
	for i, v := range order {
		r.credentials.add(element{kindCredential, v.ID, v.Parent}, &bindings[i])
		r.limit = min(r.limit, forgeryLimit(v.MaxForgery))
	}
	return r
}

func (r *credentialReplay) hopeless(m, k int) bool {
	return math.Pow(luckyFill(m, len(r.credentials.elements), k), float64(k)) > r.limit
}

func (r *credentialReplay) try(section Section) bool {
	filter := section.Filter()
	var positions footprint
	for _, digest := range r.credentials.all(section.Candidate) {
		filter.Insert(positions.draw(digest, filter.Len(), section.K))
	}
	return filter.Posterior(section.K) <= r.limit
}
