package overlay

import (
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/capability"
	"github.com/ibfgw/ibfgw/gateway/internal/linkstate"
	"github.com/ibfgw/ibfgw/gateway/internal/routing"
)

const (
	pulseInterval = 4 * time.Second

	// How long a rival may give no sign of life: one that has answered us, whose pulse may be held
	// up by a stalled stream; one that has yet to, from across the overlay; and one that has yet to
	// and has lost a neighbour to another run, as after a restart.
	patienceWithLiving     = 15 * time.Second
	patienceForAnswer      = 3 * time.Second
	patienceWithSupplanted = 500 * time.Millisecond
)

// rivalry tells a dead run that claims our name or address from one that lives. Links cannot:
// a dead run's records stay, and so it is connected for as long as any neighbour lists it.
// Our verdicts go into our terms, so that all gateways decide alike.
type rivalry struct {
	pulse   uint32
	pulsed  time.Time
	watches []*watch // the oldest first
}

// watch is what we have seen of one rival.
type watch struct {
	linkstate.Rival
	last     *linkstate.Gateway // nil if we cannot read its records
	since    time.Time          // it has been silent
	answered bool
}

// advance is called on each tick, and reports whether our terms have to change.
func (r *rivalry) advance(topology *routing.Topology, now time.Time) bool {
	before, pulse := r.rivals(), r.pulse
	// A verdict is kept, since the neighbour that lists the dead run may come and go.
	r.watches = slices.DeleteFunc(r.watches, func(w *watch) bool {
		return !w.Dead && !slices.Contains(topology.Namesakes, w.Run()) &&
			!slices.ContainsFunc(topology.Rivals, func(g *linkstate.Gateway) bool { return g.Run == w.Run() })
	})
	for _, run := range topology.Namesakes {
		r.watch(run) // it can read our records, and waits for an answer
	}
	takenForDead := false
	for _, rival := range topology.Rivals {
		if w := r.watch(rival.Run); w != nil {
			w.observe(rival, rival.Knows(topology.Self), topology.Supplanted(rival), now)
		}
		takenForDead = takenForDead || rival.Outlives(topology.Self)
	}
	watched := slices.ContainsFunc(r.watches, func(w *watch) bool { return !w.Dead })
	if takenForDead || watched && now.Sub(r.pulsed) >= pulseInterval {
		r.pulse, r.pulsed = r.pulse+1, now
	}
	return r.pulse != pulse || !slices.Equal(r.rivals(), before)
}

// watch returns nil if there are too many rivals that live.
func (r *rivalry) watch(run linkstate.Run) *watch {
	if i := slices.IndexFunc(r.watches, func(w *watch) bool { return w.Run() == run }); i >= 0 {
		return r.watches[i]
	}
	if len(r.watches) == linkstate.MaxRivals {
		i := slices.IndexFunc(r.watches, func(w *watch) bool { return w.Dead })
		if i < 0 {
			return nil
		}
		r.watches = slices.Delete(r.watches, i, i+1)
	}
	w := &watch{Rival: linkstate.Rival{ID: run.ID, Instance: run.Instance}}
	r.watches = append(r.watches, w)
	return w
}

func (r *rivalry) rivals() (rivals []linkstate.Rival) {
	for _, w := range r.watches {
		rivals = append(rivals, w.Rival)
	}
	return rivals
}

func (w *watch) observe(rival *linkstate.Gateway, knowsUs, supplanted bool, now time.Time) {
	stirred := w.last == nil || knowsUs && !w.answered || rival.Terms.Pulse != w.last.Terms.Pulse || !slices.Equal(rival.Links, w.last.Links)
	if w.last, w.answered = rival, w.answered || knowsUs; stirred {
		w.Dead, w.Pulse, w.since = false, 0, now
	}
	patience := patienceForAnswer
	switch {
	case !rival.Terms.Can.Has(capability.Pulse):
		if !supplanted { // it would not answer anyway, so its silence says nothing
			w.since = now
		}
	case w.answered:
		patience = patienceWithLiving
	case supplanted:
		patience = patienceWithSupplanted
	}
	if now.Sub(w.since) >= patience {
		w.Dead, w.Pulse = true, rival.Terms.Pulse
	}
}
