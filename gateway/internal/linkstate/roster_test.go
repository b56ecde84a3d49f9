package linkstate

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

func TestARosterHoldsItsMembersAndNeverChangesWhatItHasLent(t *testing.T) {
	tenuresOf := func(members []Member) (tenures []uint32) {
		for _, m := range members {
			tenures = append(tenures, m.tenure)
		}
		return slices.Sorted(slices.Values(tenures))
	}
	rapid.Check(t, func(t *rapid.T) {
		var (
			r      roster
			lent   [][]Member
			wanted [][]uint32
		)
		joined := map[uint32]bool{}
		for range 300 {
			member := Member{listing: listing{tenure: rapid.Uint32Range(0, 4*maxSearched).Draw(t, "member")}}
			if delete(joined, member.tenure); rapid.IntRange(0, 3).Draw(t, "leaves") != 3 {
				member.Filter, joined[member.tenure] = interest.AnySource, true
			}
			if r.set(member); rapid.Bool().Draw(t, "read") {
				lent, wanted = append(lent, r.lend()), append(wanted, slices.Sorted(maps.Keys(joined)))
			}
		}
		for i := range lent {
			if got := tenuresOf(lent[i]); !slices.Equal(got, wanted[i]) {
				t.Fatalf("read %d has %v, want %v", i, got, wanted[i])
			}
		}
	})
}

func TestARunThatIsLearntAgainWhileItIsUnlistedKeepsItsGroups(t *testing.T) {
	ca := testpki.New(t)
	a, b := newNode(t, ca, "a"), newNode(t, ca, "b")
	a.join(testGroup)
	settle(connect(a, b))
	b.forget(b.entries[a.self])
	slow := b.forgotten
	b.forgotten = nil
	settle(connect(a, b))
	b.forgotten = slow
	if b.unlist(); len(b.Members(testGroup)) != 1 {
		t.Errorf("the members are %v", b.Members(testGroup))
	}
}

func TestAReloadChecksCertificatesOutsideTheLock(t *testing.T) {
	ca := testpki.New(t)
	a, b := newNode(t, ca, "a"), newNode(t, ca, "b")
	a.join(testGroup)
	settle(connect(a, b))
	free := false
	b.wallClock = func() time.Time { // each check asks it
		if free = b.Database.mu.TryLock(); free {
			b.Database.mu.Unlock()
		}
		return time.Now()
	}
	if b.SetTrust(testpki.New(t).Trust()); !free || len(b.Members(testGroup)) > 0 {
		t.Errorf("the lock was free: %v; the members are %v", free, b.Members(testGroup))
	}
}

func BenchmarkIndexSharedGroups(b *testing.B) {
	entries := make([]groupEntry, 100)
	for i := range entries {
		entries[i] = groupEntry{Group: nthGroup(i), Exclude: true}
	}
	for _, gateways := range []int{1000, 10_000} {
		b.Run(fmt.Sprint("gateways=", gateways), func(b *testing.B) {
			for b.Loop() {
				d := newNode(b, testpki.New(b), "indexer")
				for i := range gateways {
					d.members.replace(Run{ID: ibfproto.GatewayID(i)}, listing{tenure: uint32(i)}, nil, entries)
				}
			}
		})
	}
}

// longestWait returns how long a reader of the database had to wait at most, while the work was done.
func longestWait(d *Database, work func()) (longest time.Duration) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	for ; ; time.Sleep(50 * time.Microsecond) {
		began := time.Now()
		d.Changes()
		d.Members(testGroup)
		longest = max(longest, time.Since(began))
		select {
		case <-done:
			return longest
		default:
		}
	}
}

func BenchmarkLockInAReload(b *testing.B) {
	ca := testpki.New(b)
	for _, gateways := range []int{400, 4000} {
		n := newNode(b, ca, "reloader")
		for i := range gateways {
			other := newNode(b, ca, fmt.Sprint("g", i))
			n.learn(other.entries[other.self].records[slotIdentity], nil)
		}
		b.Run(fmt.Sprint("gateways=", len(n.entries)-1), func(b *testing.B) {
			var longest time.Duration
			for b.Loop() {
				longest = max(longest, longestWait(n.Database, func() { n.SetTrust(ca.Trust()) }))
			}
			b.ReportMetric(longest.Seconds()*1000, "wait-ms")
		})
	}
}

func BenchmarkLockInForgetting(b *testing.B) {
	ca := testpki.New(b)
	for _, groups := range []int{MaxGroups / 10, MaxGroups} {
		member := newNode(b, ca, "member")
		for i := range groups {
			member.SetGroup(nthGroup(i), interest.AnySource)
		}
		member.FlushGroups()
		b.Run(fmt.Sprint("groups=", groups), func(b *testing.B) {
			var longest time.Duration
			for b.Loop() {
				b.StopTimer()
				n := newNode(b, ca, "forgetter")
				for _, s := range slices.Sorted(maps.Keys(member.entries[member.self].records)) {
					n.learn(member.entries[member.self].records[s], nil)
				}
				known, stranger := len(n.Groups()), testpki.New(b).Trust()
				b.StartTimer()
				if longest = max(longest, longestWait(n.Database, func() { n.SetTrust(stranger) })); known != groups || len(n.Groups()) > 0 {
					b.Fatalf("of %d groups, %d are left", known, len(n.Groups()))
				}
			}
			b.ReportMetric(longest.Seconds()*1000, "wait-ms")
		})
	}
}
