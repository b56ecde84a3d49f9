package web

import (
	"context"
	"sync"
	"time"

	"github.com/ibfgw/ibfgw/gateway"
)

const (
	// freshFor keeps any number of browsers from asking the gateway more than twice a second.
	freshFor = 500 * time.Millisecond
	// longestSample is the most time over which a rate still counts as the present one.
	longestSample = 10 * time.Second
)

// watcher asks the gateway only while somebody looks.
type watcher struct {
	source Source

	mu     sync.Mutex
	latest *snapshot
	places places
}

// snapshot is immutable.
type snapshot struct {
	gateway.Status
	taken time.Time
	rates map[gateway.FlowID]rate // none for a flow that has been seen only once
	graph graph
}

type rate struct{ bits, packets float64 }

func (w *watcher) look(ctx context.Context) (*snapshot, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.latest != nil && time.Since(w.latest.taken) < freshFor {
		return w.latest, nil
	}
	status, err := w.source(ctx)
	if err != nil {
		return nil, err
	}
	next := &snapshot{Status: status, taken: time.Now()}
	next.rates, next.graph = next.ratesSince(w.latest), w.places.draw(status)
	w.latest = next
	return next, nil
}

func (s *snapshot) ratesSince(before *snapshot) map[gateway.FlowID]rate {
	if before == nil || !before.Started.Equal(s.Started) || s.taken.Sub(before.taken) > longestSample {
		return nil
	}
	earlier := map[gateway.FlowID]gateway.FlowStatus{}
	for _, flow := range before.Flows {
		earlier[flow.FlowID] = flow
	}
	rates, seconds := map[gateway.FlowID]rate{}, s.taken.Sub(before.taken).Seconds()
	for _, flow := range s.Flows {
		if was, seen := earlier[flow.FlowID]; seen && flow.Bytes >= was.Bytes && flow.Packets >= was.Packets {
			rates[flow.FlowID] = rate{8 * float64(flow.Bytes-was.Bytes) / seconds, float64(flow.Packets-was.Packets) / seconds}
		}
	}
	return rates
}
