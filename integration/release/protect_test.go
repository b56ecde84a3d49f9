package release

import (
	"testing"

	"github.com/ibfgw/ibfgw/integration/internal/lab"
)

// The origin has two paths to a member of each version, and one to a member behind a released transit.
func TestAProtectedStreamReachesAndCrossesTheReleaseOnce(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, present version) {
		l := lab.New(t)
		origin, transit := l.Site("origin").Set("streams", "[{group: 239.0.0.0/8, protect: true}]"), l.Site("transit")
		recent, old := l.Site("recent").Dials(origin, transit), l.Site("old").Dials(origin, transit)
		behind := l.Site("behind").Dials(old)
		transit.Dials(origin)
		for _, site := range l.Sites() {
			site.Program = present.ibfgw
		}
		old.Program = released.ibfgw
		l.Start()
		receivers := []*lab.Receiver{recent.Join("", group4), old.Join("", group4), behind.Join("", group4)}
		origin.AwaitMembers(group4.Addr(), recent, old, behind)

		const count = 50
		origin.Sender(group4).Deliver(count, receivers...)
		l.Await("the recent member has had each packet twice", func() bool { return recent.Drops("protect_duplicate") == count })
		origin.AwaitProblem("outdated_peer", "old runs a release without protect")
		if came, refused := old.Arrivals(), old.Drops("unknown_version"); came != count || refused > 0 {
			t.Errorf("%d packets came to the release for %d datagrams, and it could not read %d", came, count, refused)
		}
	})
}
