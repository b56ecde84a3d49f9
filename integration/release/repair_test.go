package release

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// Only the first release lacks repair.
func TestALossyLinkWithTheFirstReleaseWorksAsBeforeUntilItIsUpgraded(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	berlin, paris := l.Site("berlin").Set("repair", "10s"), l.Site("paris")
	paris.Dials(berlin).Program = lab.Releases[0].Binary(t)
	l.Set("link_timeout", "10s")
	start := func(sites ...*lab.Site) {
		l.Start(sites...)
		l.Await("both ends know the path's MTU", func() bool { return berlin.LinkTo(paris).PathMTU == 1500 && paris.LinkTo(berlin).PathMTU == 1500 })
	}
	start()
	everyone := joinEverywhere(l)

	// Each way, every tenth datagram of the streams is lost, and every tenth of the others.
	const size, count = 1000, 51
	type kind struct {
		from   netip.Addr
		stream bool
	}
	seen := map[kind]int{}
	lose := func(p *lab.Packet) bool {
		if !p.IsUDP() {
			return true
		}
		k := kind{p.Source, len(p.Bytes) > size && len(p.Bytes) < size+200}
		seen[k]++
		return seen[k]%10 != 0
	}
	expectLost := func(lost int) {
		t.Helper()
		clear(seen)
		defer l.Internet().AddFilter(lose)()
		for _, origin := range l.Sites() {
			sender, receiver := origin.Sender(group4), everyone.beside(origin, group4)[0]
			sender.Size = size
			stream := sender.Pace(lab.Pace{Rate: 100, Count: count})
			receiver.AwaitNumber(sender, count-1)
			if got := receiver.Summary(stream, 0); got.Lost != lost || got.Duplicated+got.Reordered > 0 {
				t.Errorf("from %s, %d should be lost: %+v", origin.Name, lost, got)
			}
		}
		for _, site := range l.Sites() {
			for _, reason := range []string{"link_malformed", "link_replay", "link_unauthentic", "malformed"} {
				if refused := site.Drops(reason); refused > 0 {
					t.Errorf("%s counts %d as %s", site.Name, refused, reason)
				}
			}
		}
	}

	expectLost(count / 10)
	berlin.AwaitProblem("outdated_peer", "paris runs an older release")
	if link := berlin.LinkTo(paris); link.State != "up" || link.Version != "" || link.RepairMS != 0 || link.Resends != 0 {
		t.Errorf("the link with the release is %+v", link)
	}

	paris.Stop()
	l.Converge() // or the old run's link could pass for the new one's
	paris.Set("repair", "10s").Program = lab.Binary("ibfgw")
	start(paris)
	everyone = joinEverywhere(l) // on the new run's device
	expectLost(0)
	if link := berlin.LinkTo(paris); link.Version == "" || link.Resends == 0 {
		t.Errorf("the upgraded link is %+v", link)
	}
	l.Await("berlin no longer asks for an upgrade", func() bool {
		return !slices.ContainsFunc(berlin.Status().Problems, func(p gateway.Problem) bool { return p.Kind == "outdated_peer" })
	})
}
