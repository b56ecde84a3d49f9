package overlay

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
)

// maxShortfalls leaves the board room for what links report.
const maxShortfalls = 24

// shortfalls holds a message for each subject at which a running stream gets less than was asked for.
type shortfalls map[string]string

// replace puts these on the board, and takes off the former ones that are over.
func (s shortfalls) replace(former shortfalls, board *problems.Board, kind problems.Kind, feature string) {
	if subjects := slices.Sorted(maps.Keys(s)); len(subjects) > maxShortfalls {
		for _, subject := range subjects[maxShortfalls:] {
			delete(s, subject)
		}
		s["others ("+feature+")"] = fmt.Sprint("the same holds for ", len(subjects)-maxShortfalls, " more gateways; 'ibfgw trace' draws the trees")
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

// runningFlows leaves out the ports, on which no tree depends. The order is fixed, so that a message stays the same.
func (o *Overlay) runningFlows(now time.Time, chosen func(ibfproto.Flow) bool) (flows []ibfproto.Flow) {
	for _, info := range o.Plugin.Flows() {
		if now.Sub(info.LastUsed) < problems.Lifetime && chosen(info.Flow) {
			flows = append(flows, ibfproto.Flow{Source: info.Flow.Source, Destination: info.Flow.Destination})
		}
	}
	slices.SortFunc(flows, func(a, b ibfproto.Flow) int {
		return cmp.Or(a.Destination.Compare(b.Destination), a.Source.Compare(b.Source))
	})
	return slices.Compact(flows)
}
