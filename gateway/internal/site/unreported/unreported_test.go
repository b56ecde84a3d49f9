package unreported

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
)

var group = netip.MustParseAddr("239.1.1.1")

// Each letter is one look, and a round takes two. The kernel has the group joined (j), joined and just
// reported (r), joined for one source (s), or not at all (-). We stand in (+), blame a firewall too (!), or neither (.).
func TestAJoinThatIsNotReportedIsStoodInFor(t *testing.T) {
	for name, test := range map[string][2]string{
		"reported in each round": {"rjjrjjr", "......."},
		"reported late":          {"jrj", "..."},
		"never reported":         {"jjjj", ".+!!"},
		"no query gets through":  {"rjjjj", "...+!"},
		"the firewall is opened": {"jjjrj", ".+!.."},
		"left and joined again":  {"jjj-jj", ".+!..+"},
		"its sources change":     {"jjjsj", ".+!!!"},
	} {
		var (
			joins Joins
			told  interest.Filter
			got   string
		)
		for i, letter := range test[0] {
			now, joined := time.Unix(int64(i), 0), map[netip.Addr]interest.Filter{group: interest.AnySource}
			switch letter {
			case 'r':
				joins.Reported(group, now)
			case 's':
				joined[group] = interest.Filter{Sources: []netip.Addr{netip.MustParseAddr("10.0.0.1")}}
			case '-':
				clear(joined)
			}
			changed, blocked := joins.Look(joined, 2*time.Second, now)
			if slices.Contains(changed, group) {
				told = joins.Filter(group)
			}
			switch {
			case told.Empty() && len(blocked) == 0:
				got += "."
			case !told.Equal(joined[group]):
				got += "?"
			case slices.Contains(blocked, group):
				got += "!"
			default:
				got += "+"
			}
		}
		if got != test[1] {
			t.Errorf("%s: %s gives %s, want %s", name, test[0], got, test[1])
		}
	}
}

func TestReportsAreBoundedAndForgotten(t *testing.T) {
	var joins Joins
	for next, i := group, 0; i <= maxGroups; next, i = next.Next(), i+1 {
		joins.Reported(next, time.Unix(0, 0))
	}
	joins.Reported(group, time.Unix(2, 0))
	full := len(joins.reported)
	if joins.Look(nil, time.Second, time.Unix(2, 0)); full != maxGroups || len(joins.reported) != 1 {
		t.Errorf("%d are kept, and %d after a round", full, len(joins.reported))
	}
}
