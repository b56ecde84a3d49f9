package narrate

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/sirupsen/logrus"

	"github.com/ibfgw/ibfgw/gateway"
)

func debugLog() (log *logrus.Logger, taken func() string) {
	var text strings.Builder
	log = &logrus.Logger{Out: &text, Level: logrus.DebugLevel, Formatter: &logrus.TextFormatter{DisableTimestamp: true, DisableQuote: true}}
	return log, func() string {
		defer text.Reset()
		return strings.ReplaceAll(text.String(), "level=debug msg=", "")
	}
}

func TestEachChangeIsToldOnce(t *testing.T) {
	log, taken := debugLog()
	n := newNarrator(log)
	look := func(s gateway.Status, want string) {
		t.Helper()
		n.tell(s)
		if diff := cmp.Diff(want, taken()); diff != "" {
			t.Error(diff)
		}
	}
	group := netip.MustParseAddrPort("239.1.2.3:5000")
	s := gateway.Status{
		Links:    []gateway.LinkStatus{{Name: "paris", State: "up", Address: "192.0.2.2:4254", Carrier: "udp", Cost: 10, PathMTU: 1500}},
		Groups:   []gateway.GroupStatus{{Group: group.Addr(), Members: []gateway.MemberStatus{{Gateway: "paris"}}}},
		Flows:    []gateway.FlowStatus{{FlowID: gateway.FlowID{Source: netip.MustParseAddrPort("198.18.0.1:9"), Destination: group, Protocol: 17}, Tree: []gateway.Branch{{From: "berlin", To: "paris"}}}},
		Problems: []gateway.Problem{{Kind: "lossy", Subject: "paris"}},
		Drops:    map[string]uint64{"policy": 2, "loop": 0},
	}
	look(s, `link seen address=192.0.2.2:4254 carrier=udp cost=10 path_mtu=1500 peer=paris repair_ms=0 state=up
group seen group=239.1.2.3 members=paris
flow seen flow=udp 198.18.0.1:9 > 239.1.2.3:5000 tree=berlin>paris
problem seen subject=lossy paris
drops count=2 reason=policy total=2
`)
	s.Links[0].RoundTripMS, s.Flows[0].Packets = 3, 100
	look(s, "")
	s.Links[0].Carrier, s.Groups, s.Problems, s.Drops = "tcp", nil, nil, map[string]uint64{"policy": 7}
	look(s, `link changed address=192.0.2.2:4254 carrier=tcp cost=10 path_mtu=1500 peer=paris repair_ms=0 state=up
group gone group=239.1.2.3
problem gone subject=lossy paris
drops count=5 reason=policy total=7
`)
}

func TestAFloodOfChangesIsCounted(t *testing.T) {
	log, taken := debugLog()
	var s gateway.Status
	for i := range maxLines + 7 {
		s.Gateways = append(s.Gateways, gateway.NodeStatus{Certificate: gateway.Certificate{Name: fmt.Sprint("g", i)}})
	}
	newNarrator(log).tell(s)
	if text := taken(); strings.Count(text, "gateway seen") != maxLines || !strings.HasSuffix(text, "gateway changes left out count=7\n") {
		t.Error(text)
	}
}

func TestStatusIsLeftAloneUnlessTheLevelIsDebug(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, _ := debugLog()
		log.SetLevel(logrus.InfoLevel)
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		var looks atomic.Int32
		go Run(ctx, log, func() gateway.Status { looks.Add(1); return gateway.Status{} })
		time.Sleep(time.Minute + time.Millisecond)
		log.SetLevel(logrus.DebugLevel)
		if time.Sleep(3 * time.Second); looks.Load() != 3 {
			t.Errorf("%d looks in a minute at info and 3 s at debug", looks.Load())
		}
	})
}
