package overlay

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// exposures are the problems of protected streams that stand. Only the control loop uses them.
type exposures struct{ unprotected, outdated shortfalls }

// checkProtection reports the members of running streams that one failure can cut off.
func (o *Overlay) checkProtection(now time.Time) {
	a, found := o.audienceIn(o.Topology()), exposures{shortfalls{}, shortfalls{}}
	for _, flow := range o.protectedFlows(now) {
		if p := a.topology.Protection(flow, a.of(flow.Destination)); p != nil {
			found.add(flow.Destination, p)
		}
	}
	found.unprotected.replace(o.exposures.unprotected, o.config.Problems, problems.Unprotected, "protect")
	found.outdated.replace(o.exposures.outdated, o.config.Problems, problems.OutdatedPeer, "protect")
	o.exposures = found
}

func (o *Overlay) protectedFlows(now time.Time) []ibfproto.Flow {
	streams := o.Settings().Streams
	if len(streams) == 0 {
		return nil
	}
	return o.runningFlows(now, func(flow ibfproto.Flow) bool { return streams.Of(flow.Destination).Protect })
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
