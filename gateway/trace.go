package gateway

import (
	"net/netip"
	"time"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// traceMemory is how long after its last packet a flow can be traced.
const traceMemory = time.Minute

// Trace shows the way of recent flows. Its JSON form is what 'ibfgw trace --json' prints.
type Trace struct {
	Gateway  string       `json:"gateway"`
	Sent     []FlowStatus `json:"sent"`     // flows that start here, with their trees
	Received []FlowPath   `json:"received"` // flows that were delivered here with a trail
}

// FlowPath is the path of a flow's latest packet, rebuilt from its trail alone.
type FlowPath struct {
	FlowID
	Seen  time.Time `json:"seen"`
	Path  []string  `json:"path"` // from the origin to us
	Error string    `json:"error,omitempty"`
}

// Trace describes the flows of the last minute to a destination, or with the zero address to any.
// A received flow shows only if its origin has Trail set.
func (g *Gateway) Trace(destination netip.Addr) Trace {
	topology, oldest := g.overlay.Topology(), time.Now().Add(-traceMemory)
	chosen := func(flow ibfproto.Flow) bool { return !destination.IsValid() || flow.Destination == destination }
	trace := Trace{Gateway: topology.Self.Identity.Name, Sent: []FlowStatus{}, Received: []FlowPath{}}
	for _, flow := range g.overlay.Plugin.Flows() {
		if chosen(flow.Flow) && flow.LastUsed.After(oldest) && len(trace.Sent) < MaxListed {
			trace.Sent = append(trace.Sent, g.describeFlow(flow, topology))
		}
	}
	for _, sample := range g.trails.Since(oldest) {
		if !chosen(sample.Flow) {
			continue
		}
		path, err := ibfproto.Traceback(sample.Shim, sample.Flow, topology.Self.ID, topology.Neighbours)
		traced := FlowPath{FlowID: identifyFlow(sample.Flow), Seen: sample.Seen, Path: describeAll(path, topology.Name)}
		if err != nil {
			traced.Error = err.Error()
		}
		trace.Received = append(trace.Received, traced)
	}
	return trace
}
