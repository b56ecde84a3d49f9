package plan

import (
	"errors"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/eval/trial"
	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/plan/sim"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// scheme is a way to reach a group. It prefixes the names of its samples.
type scheme string

const (
	exact       scheme = "exact "
	protected   scheme = "protected "
	lipsin      scheme = "lipsin "
	interDomain scheme = "inter-domain "
	bier        scheme = "bier "
	copies      scheme = "copies "
)

// The names of samples.
const (
	treeLinks       = "tree links"
	failed          = "failed"
	missed          = "missed"
	duplicates      = "duplicates"
	strays          = "strays"
	links           = "links"
	packets         = "packets"
	shimBytes       = "shim"
	largestShim     = "largest shim"
	routeBytes      = "route"
	credentialBytes = "credential"
)

func (s scheme) of(measure string) string { return string(s) + measure }

// send records what becomes of one datagram on one tree or more, of which the first has all the members.
// A tree that a scheme cannot carry is a result.
func (s scheme) send(out trial.Samples, encoder ibfproto.Encoder, trees ...*sim.Group) error {
	var (
		parts   []ibfproto.Part
		outcome sim.Outcome
	)
	for _, group := range trees {
		ofTree, err := group.Encode(encoder)
		encoded := err == nil
		onTree, err := group.Carry(ofTree, nil)
		if !encoded || errors.Is(err, sim.ErrFlood) {
			out.AddInt(s.of(failed), 1)
			out.AddInt(s.of(missed), len(trees[0].Members))
			return nil
		}
		if err != nil {
			return err
		}
		parts = append(parts, ofTree...)
		outcome.Links, outcome.Strays = outcome.Links+onTree.Links, outcome.Strays+onTree.Strays
		outcome.Missed, outcome.Duplicates = outcome.Missed+onTree.Missed, outcome.Duplicates+onTree.Duplicates
	}
	var shim, route, credential, largest int
	for _, part := range parts {
		shim, largest = shim+len(part.Shim), max(largest, len(part.Shim))
		route, credential = route+len(part.Shim.Route().Bits), credential+len(part.Shim.Credential().Bits)
	}
	out.AddInt(s.of(missed), outcome.Missed)
	out.AddInt(s.of(duplicates), outcome.Duplicates)
	out.AddInt(s.of(strays), outcome.Strays)
	out.AddInt(s.of(links), outcome.Links)
	out.AddInt(s.of(packets), len(parts))
	out.AddInt(s.of(largestShim), largest)
	out.AddShare(s.of(shimBytes), shim, len(parts))
	out.AddShare(s.of(routeBytes), route, len(parts))
	out.AddShare(s.of(credentialBytes), credential, len(parts))
	return nil
}

// countBIER computes what BIER would need on the same paths. Its header is 12 bytes and a bit for
// each gateway, 64 to 4,096 in powers of two (RFC 8296); each further 4,096 take another packet.
func countBIER(out trial.Samples, group *sim.Group, gateways int) {
	const fixedBytes, fewestBits, mostBits = 12, 64, 4096
	bits := fewestBits
	for bits < min(gateways, mostBits) {
		bits *= 2
	}
	sets := map[int][]int{}
	for _, member := range group.Members {
		sets[member/bits] = append(sets[member/bits], member)
	}
	crossings := 0
	for _, members := range sets {
		crossings += len(group.Paths.Span(members))
	}
	out.AddInt(bier.of(links), crossings)
	out.AddInt(bier.of(packets), len(sets))
	out.AddInt(bier.of(shimBytes), fixedBytes+bits/8)
	out.AddInt(bier.of(largestShim), fixedBytes+bits/8)
}

// countCopies computes what a unicast copy for each member would need.
func countCopies(out trial.Samples, group *sim.Group) {
	crossings := 0
	for _, member := range group.Members {
		crossings += group.Paths.Hops[member]
	}
	out.AddInt(copies.of(links), crossings)
	out.AddInt(copies.of(packets), len(group.Members))
}
