package overlay

import (
	"fmt"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/problems"
)

const (
	// ExpiryWarning is how long before its end our certificate becomes a problem.
	ExpiryWarning = 14 * 24 * time.Hour
	// minSkew is more than a heartbeat is ever delayed on a working link.
	minSkew = 3 * time.Second
)

// checkHealth reports the conditions that last, so that they stay in status while they do.
func (o *Overlay) checkHealth(now time.Time) {
	board, topology := o.config.Problems, o.Topology()
	for _, conflict := range topology.Conflicts {
		board.Report(problems.Conflict, conflict.Subject, conflict.Message)
	}

	ours := topology.Self.Identity
	if ours.Expires.Sub(now) < ExpiryWarning {
		board.Report(problems.Certificate, ours.Name, "our certificate ends on "+ours.Expires.Format(time.RFC3339)+"; issue a new one, and put it in its place")
	} else {
		board.Clear(problems.Certificate, ours.Name)
	}

	leads := o.expiries.take(now)
	for _, link := range o.Links.Links() {
		// Within one key period, each end accepts the other's shims at any moment.
		if link.ClockSkew.Abs() <= max(o.config.KeyPeriod, minSkew) {
			continue
		}
		delete(leads, link.ID) // its heartbeats say it better
		direction := "ahead of"
		if link.ClockSkew < 0 {
			direction = "behind"
		}
		about := link.ClockSkew.Abs().Round(max(o.config.KeyPeriod/5, time.Second))
		board.Report(problems.ClockSkew, link.Name, fmt.Sprintf(
			"the clock of %s is about %v %s ours, so packets are dropped as expired; set both clocks with NTP", link.Name, about, direction))
	}
	for id, lead := range leads {
		if origin := topology.Find(id); origin != nil {
			board.Report(problems.ClockSkew, origin.Identity.Name, explainExpiry(origin, lead))
		}
	}
}
