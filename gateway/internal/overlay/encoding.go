package overlay

import (
	"context"
	"fmt"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/netstack"
)

func (o *Overlay) maintainShims(ctx context.Context) { o.Plugin.Maintain(ctx, o.toLinks) }

// awaitShims waits until the running flows follow the present routes, but does not let a flood of them hold up a command.
func (o *Overlay) awaitShims() {
	const patience = 2 * time.Second
	select {
	case <-o.Plugin.Applied():
	case <-time.After(patience):
	}
}

// encodingWatch is the counts at the last look. Only the control loop uses it.
type encodingWatch struct {
	uncached, busy, failed uint64
	unreached              shortfalls
}

// checkEncoding reports the flows that cost too much, and the members that fit no shim.
func (o *Overlay) checkEncoding(now time.Time) {
	board, before := o.config.Problems, o.encoding
	o.encoding = encodingWatch{o.Plugin.Uncached(), o.config.Drops.Get(netstack.DropEncodeBusy), o.config.Drops.Get(netstack.DropEncodeFailed), before.unreached}
	if o.encoding.uncached > before.uncached {
		board.Report(problems.Limit, "flow cache", "more flows run from here than we can keep shims for, so the newest are encoded again for each packet, and are slow; "+
			"have senders use fewer ports, or spread them over more gateways")
	}
	if o.encoding.busy > before.busy {
		board.Report(problems.Limit, "new flows", "flows begin here faster than we can encode them, so some of their first packets are dropped as encode_busy; "+
			"have senders keep their sockets open, or stop the host that scans")
	}
	if o.encoding.failed == before.failed && len(before.unreached) == 0 {
		return
	}
	topology := o.Topology()
	o.encoding.unreached = shortfalls{}
	for _, info := range o.Plugin.Flows() {
		for _, member := range info.Missed {
			if name := topology.Name(member); now.Sub(info.LastUsed) < problems.Lifetime {
				o.encoding.unreached[name+" (shim)"] = fmt.Sprintf("the path to %s fits no shim, so it gets nothing of %v; "+
					"add a link that shortens it, or raise max_fanout or max_forgery on the way", name, info.Flow.Destination)
			}
		}
	}
	o.encoding.unreached.replace(before.unreached, board, problems.Limit, "shim")
}
