package overlay

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// maxShortfalls leaves the board room for what links report.
const maxShortfalls = 24

// shortfalls holds a message for each subject.
type shortfalls map[string]string

// exposures are the problems of protected streams that stand. Only the control loop uses them.
type exposures struct{ unprotected, outdated shortfalls }

// checkProtection reports the members of running streams that one failure can cut off.
func (o *Overlay) checkProtection(now time.Time) {
	topology, found := o.Topology(), exposures{shortfalls{}, shortfalls{}}
	for _, flow := range o.protectedFlows(now) {
		if p := topology.Protection(flow, o.Database.Members(flow.Destination)); p != nil {
			found.add(flow.Destination, p)
		}
	}
	found.unprotected.replace(o.exposures.unprotected, o.config.Problems, problems.Unprotected)
	found.outdated.replace(o.exposures.outdated, o.config.Problems, problems.OutdatedPeer)
	o.exposures = found
}

// protectedFlows leaves out the ports, on which no tree depends. The order is fixed, so that a message stays the same.
func (o *Overlay) protectedFlows(now time.Time) (flows []ibfproto.Flow) {
	streams := o.Settings().Streams
	if len(streams) == 0 {
		return nil
	}
	for _, info := range o.Plugin.Flows() {
		if now.Sub(info.LastUsed) < problems.Lifetime && streams.of(info.Flow.Destination).Protect {
			flows = append(flows, ibfproto.Flow{Source: info.Flow.Source, Destination: info.Flow.Destination})
		}
	}
	slices.SortFunc(flows, func(a, b ibfproto.Flow) int {
		if a.Destination == b.Destination {
			return a.Source.Compare(b.Source)
		}
		return a.Destination.Compare(b.Destination)
	})
	return slices.Compact(flows)
}

func (e exposures) add(group netip.Addr, p *routing.Protection) {
	for _, exposed := range p.Exposed {
		if e.unprotected[exposed.Member] == "" {
			e.unprotected[exposed.Member] = fmt.Sprintf("%v has no second path to %s that avoids %s; add a link that goes round, through gateways that carry the stream",
				group, exposed.Member, describeShared(exposed))
		}
	}
	for _, name := range p.Outdated {
		// A link to that gateway reports and clears the same kind under its bare name.
		if subject := name + " (protect)"; e.outdated[subject] == "" {
			e.outdated[subject] = fmt.Sprintf("%s runs a release without protect, so %v is not protected to it or through it; upgrade it", name, group)
		}
	}
}

// describeShared names the few that are nearest to the member, where members differ.
func describeShared(e routing.Exposure) string {
	const most = 3
	var parts []string
	for _, name := range e.Gateways[max(0, len(e.Gateways)-most):] {
		parts = append(parts, "the gateway "+name)
	}
	for _, ends := range e.Links[max(0, len(e.Links)-most):] {
		parts = append(parts, "the link from "+ends[0]+" to "+ends[1])
	}
	if more := len(e.Gateways) + len(e.Links) - len(parts); more > 0 {
		parts = append(parts, fmt.Sprint(more, " more before them"))
	}
	return strings.Join(parts, ", or ")
}

// replace puts these on the board, and takes off the former ones that are over.
func (s shortfalls) replace(former shortfalls, board *problems.Board, kind problems.Kind) {
	if subjects := slices.Sorted(maps.Keys(s)); len(subjects) > maxShortfalls {
		for _, subject := range subjects[maxShortfalls:] {
			delete(s, subject)
		}
		s["others (protect)"] = fmt.Sprint("the same holds for ", len(subjects)-maxShortfalls, " more gateways; 'ibfgw trace' draws the trees")
	}
	for subject := range former {
		if s[subject] == "" {
			board.Clear(kind, subject)
		}
	}
	for subject, message := range s {
		board.Report(kind, subject, message)
	}
}
