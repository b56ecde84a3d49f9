package link

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
)

func TestOnlyANeighbourThatIsDialledIsMissedForEver(t *testing.T) {
	m := NewManager(Config{}, nil, nil)
	m.targets["a"] = &target{dialers: map[netip.AddrPort]*dialer{{}: {answerer: "dialled"}}}
	for name, age := range map[string]time.Duration{"dialled": 1000 * time.Hour, "long gone": 25 * time.Hour, "recent": 23 * time.Hour} {
		m.lost.add(Lost{Name: name, Since: time.Now().Add(-age)})
	}
	if lost := m.Lost(); len(lost) != 2 || lost[0].Name != "dialled" || lost[1].Name != "recent" {
		t.Error(lost)
	}
}

func TestLostLinksAreBounded(t *testing.T) {
	lost := lostLinks{}
	for i := range control.MaxNeighbours + 1 {
		lost.add(Lost{Name: fmt.Sprint(i), Since: time.Unix(int64(i), 0)})
	}
	if _, oldest := lost["0"]; oldest || len(lost) != control.MaxNeighbours {
		t.Errorf("%d are kept; the oldest: %v", len(lost), oldest)
	}
}
