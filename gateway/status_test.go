package gateway

import (
	"testing"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/internal/build"
)

func TestStatusShowsWhatEachGatewayRuns(t *testing.T) {
	inWorld(t, func(w *world) {
		near := w.add()
		w.add(w.add(near))
		w.start()
		status := near.Status()
		if link := status.Links[0]; status.Version != build.Version || link.Version != build.Version {
			t.Errorf("we run %+v, and our neighbour %q", status.Software, link.Version)
		}
		for _, far := range status.Gateways {
			if far.Version != build.Version || len(far.Capabilities) != len(capability.AsHop) {
				t.Errorf("%s runs %+v", far.Name, far.Software)
			}
		}
	})
}
