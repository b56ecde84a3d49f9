package overlay

import (
	"fmt"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// checkGrants reports the gateways whose release keeps a member from a stream that we relay.
func (o *Overlay) checkGrants(now time.Time) {
	topology, found := o.Topology(), shortfalls{}
	if len(topology.Self.Identity.Grants) > 0 {
		for _, flow := range o.runningFlows(now, func(flow ibfproto.Flow) bool { return topology.Relays(flow.Source) }) {
			for _, name := range topology.DeprivedBy(flow, o.audienceIn(topology).of(flow.Destination)) {
				if subject := name + " (grants)"; found[subject] == "" {
					found[subject] = fmt.Sprintf("%s runs a release without source grants, so %v from %v does not go to it or through it; upgrade it", name, flow.Destination, flow.Source)
				}
			}
		}
	}
	found.replace(o.ungranted, o.config.Problems, problems.OutdatedPeer, "grants")
	o.ungranted = found
}
