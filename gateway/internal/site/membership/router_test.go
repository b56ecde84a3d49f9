package membership

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
)

var testGroup = netip.MustParseAddr("239.1.2.3")

func host(n byte) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, n}) }

// sources turns "ab" into two addresses.
func sources(letters string) (addresses []netip.Addr) {
	for _, letter := range []byte(letters) {
		addresses = append(addresses, host(letter))
	}
	return addresses
}

func letters(addresses []netip.Addr) (text string) {
	for _, address := range addresses {
		text += string(rune(address.As4()[3]))
	}
	return text
}

// bench is a router on a fake clock.
type bench struct {
	*Router
	now     time.Time
	wanted  map[netip.Addr]interest.Filter
	lapses  int
	queries []Query
	refused map[drops.Reason]int
	others  []Version   // that were heard in general queries
	answer  func(Query) // what the link's hosts do
}

func newBench(address netip.Addr) *bench {
	b := &bench{now: time.Unix(1e9, 0), wanted: map[netip.Addr]interest.Filter{}, refused: map[drops.Reason]int{}, answer: func(Query) {}}
	b.Router = NewRouter(Config{
		QueryInterval: DefaultQueryInterval, HostShare: 1000, Carries: netip.Addr.IsMulticast,
		Send:       func(q Query) { b.queries = append(b.queries, q) },
		Mismatched: func(_ netip.Addr, theirs, _ Version) { b.others = append(b.others, theirs) },
		Refused:    func(reason drops.Reason, _, _ netip.Addr) { b.refused[reason]++ },
		Changed: func(group netip.Addr, filter interest.Filter) {
			if b.wanted[group] = filter; filter.Empty() {
				b.lapses++
			}
		},
	}, address)
	b.wait(100 * time.Millisecond)
	return b
}

func (b *bench) wait(d time.Duration) {
	for end := b.now.Add(d); b.now.Before(end); {
		b.now = b.now.Add(100 * time.Millisecond)
		b.Advance(b.now)
		queries := b.queries
		b.queries = nil
		for _, query := range queries {
			b.answer(query)
		}
	}
}

func (b *bench) report(from byte, record Record) {
	if !record.Group.IsValid() {
		record.Group = testGroup
	}
	b.Receive(Message{From: host(from), Records: []Record{record}}, b.now)
}

func (b *bench) state() string {
	filter := b.wanted[testGroup]
	return map[bool]string{false: "in ", true: "ex "}[filter.Exclude] + letters(filter.Sources)
}

// The rows of RFC 3376, sections 6.4.1 and 6.4.2. "ex" lists the blocked sources, the RFC's Y.
// The router starts at INCLUDE(a,b) or at EXCLUDE({a,b},{c,d}), and hears a record with b, c and e.
func TestTheTablesOfTheRFC(t *testing.T) {
	for _, test := range []struct {
		exclude              bool
		kind                 RecordKind
		state, queries, ends string // at once, asked, and after nobody has answered
	}{
		{false, IsInclude, "in abce", "", "in abce"},
		{false, IsExclude, "ex ce", "", "ex ce"},
		{false, Allow, "in abce", "", "in abce"},
		{false, Block, "in ab", "(b)", "in a"},
		{false, ToExclude, "ex ce", "(b)", "ex bce"},
		{false, ToInclude, "in abce", "(a)", "in bce"},
		{true, IsInclude, "ex d", "", "ex d"},
		{true, IsExclude, "ex c", "", "ex c"},
		{true, Allow, "ex d", "", "ex d"},
		{true, Block, "ex cd", "(be)", "ex bcde"},
		{true, ToExclude, "ex c", "(be)", "ex bce"},
		{true, ToInclude, "ex d", "()(a)", "in bce"},
	} {
		b := newBench(host(1))
		if test.exclude {
			b.report(2, Record{Kind: IsExclude, Sources: sources("cd")})
		}
		b.report(2, Record{Kind: Allow, Sources: sources("ab")})
		b.report(3, Record{Kind: test.kind, Sources: sources("bce")})
		state, queries := b.state(), ""
		b.answer = func(q Query) { queries += "(" + letters(q.Sources) + ")" }
		if b.wait(2100 * time.Millisecond); state != test.state || queries != strings.Repeat(test.queries, 2) || b.state() != test.ends {
			t.Errorf("%+v: got %q, %q, %q", test, state, queries, b.state())
		}
	}
}

func TestAStreamOutlivesManyQueryIntervals(t *testing.T) {
	b := newBench(host(1))
	b.report(2, Record{Kind: ToExclude})
	asked := 0
	b.answer = func(Query) {
		// Every other answer is lost, which the robustness variable allows for.
		if asked++; asked%2 == 0 {
			b.report(2, Record{Kind: IsExclude})
		}
	}
	if b.wait(3 * time.Hour); b.lapses > 0 {
		t.Fatal("the membership lapsed while the host answered")
	}
	b.report(2, Record{Kind: IsExclude})
	b.answer = func(Query) {}
	if b.wait(259 * time.Second); b.lapses > 0 {
		t.Fatal("it lapsed early")
	}
	if b.wait(2 * time.Second); b.lapses != 1 || len(b.groups)+len(b.added) > 0 {
		t.Fatal("it outlasted a silent host by more than 260 s")
	}
}

func TestRepeatedLeavesDoNotDelayTheEnd(t *testing.T) {
	b := newBench(host(1))
	b.report(2, Record{Kind: ToExclude})
	for range 4 {
		b.report(2, Record{Kind: ToInclude})
		b.wait(500 * time.Millisecond)
	}
	if b.lapses != 1 {
		t.Fatal("the group is still wanted 2 s after the leave")
	}
}

func TestTheLowestAddressQueriesAndTheOtherTakesOver(t *testing.T) {
	low, high := newBench(host(1)), newBench(host(2))
	sent := map[*bench]int{}
	var dueAnswer time.Time
	wire := func(from *bench, to ...*bench) {
		from.answer = func(q Query) {
			sent[from]++
			dueAnswer = from.now.Add(q.MaxResponse) // the host takes as long as it may
			for _, other := range to {
				other.Receive(Message{From: from.Address, Query: &q}, other.now)
			}
		}
	}
	run := func(d time.Duration, routers ...*bench) {
		for range d / (100 * time.Millisecond) {
			for _, b := range routers {
				b.wait(100 * time.Millisecond)
			}
			for _, b := range routers {
				if b.now.Equal(dueAnswer) {
					b.report(9, Record{Kind: IsExclude})
				}
			}
		}
	}
	wire(low, high)
	wire(high, low)
	run(time.Minute, low, high)
	clear(sent)
	if run(time.Hour, low, high); sent[high] > 0 || sent[low] < 28 || high.Querier() != low.Address || high.state() != "ex " {
		t.Fatalf("low sent %d queries and high %d; high holds %q", sent[low], sent[high], high.state())
	}

	// Only the querier acts on a leave. The other follows its query.
	other := netip.MustParseAddr("239.9.9.9")
	for _, b := range []*bench{high, low} {
		b.report(8, Record{Kind: ToExclude, Group: other})
		b.report(8, Record{Kind: ToInclude, Group: other})
	}
	if run(2500*time.Millisecond, low, high); sent[high] > 0 || !high.wanted[other].Empty() {
		t.Fatal("high queried, or missed the leave")
	}

	wire(high)
	if run(10*time.Minute, high); high.Querier() != high.Address || high.lapses != 1 {
		t.Fatalf("the querier is %v, and %d memberships lapsed", high.Querier(), high.lapses)
	}
}

func TestOlderHostsAreNotOverruled(t *testing.T) {
	b := newBench(host(1))
	b.report(2, Record{Kind: IsExclude, Version: NoSources})
	b.report(3, Record{Kind: ToExclude, Sources: sources("a")})
	b.report(3, Record{Kind: Block, Sources: sources("b")})
	if b.wait(3 * time.Second); b.state() != "ex " {
		t.Errorf("with an IGMPv2 host, which cannot ask for a source: %q", b.state())
	}
	b.report(4, Record{Kind: IsExclude, Version: NoLeave})
	b.report(2, Record{Kind: ToInclude, Version: NoSources})
	if b.wait(3 * time.Second); b.state() != "ex " {
		t.Errorf("with an IGMPv1 host, which would not answer in time: %q", b.state())
	}
}

func TestStartUpQueriesComeSooner(t *testing.T) {
	b := newBench(host(1))
	start := b.now
	var times []time.Duration
	b.answer = func(Query) { times = append(times, b.now.Sub(start).Round(time.Second)) }
	if b.wait(3 * time.Minute); !slices.Equal(times, []time.Duration{31 * time.Second, 156 * time.Second}) {
		t.Errorf("after the first, queries came at %v", times)
	}
}

func TestBesideOlderRouters(t *testing.T) {
	for version, lapses := range map[Version]int{NoSources: 1, NoLeave: 0} {
		b := newBench(host(1))
		b.config.Version = version
		for _, heard := range []Query{{Version: version}, {Group: testGroup}, {}} {
			b.Receive(Message{From: host(2), Query: &heard}, b.now)
		}
		if !slices.Equal(b.others, []Version{Current}) {
			t.Errorf("version %d: warned of %v", version, b.others)
		}
		b.answer = func(q Query) {
			if q.Version != version {
				t.Errorf("version %d: sent %+v", version, q)
			}
		}
		if b.report(3, Record{Kind: ToExclude, Sources: sources("a")}); b.state() != "ex " {
			t.Errorf("version %d: it holds %q, though no host could ask for that source", version, b.state())
		}
		b.report(3, Record{Kind: ToInclude, Version: NoSources})
		if b.wait(time.Minute); b.lapses != lapses {
			t.Errorf("version %d: a leave ended %d memberships", version, b.lapses)
		}
	}
}

func TestOneHostCannotFillTheTable(t *testing.T) {
	b := newBench(host(1))
	for i := range 1500 {
		b.report(2, Record{Kind: ToExclude, Group: netip.AddrFrom4([4]byte{239, 0, byte(i >> 8), byte(i)})})
	}
	var many []netip.Addr
	for i := range 300 {
		many = append(many, netip.AddrFrom4([4]byte{10, 1, byte(i >> 8), byte(i)}))
	}
	b.report(3, Record{Kind: Allow, Sources: many})
	if b.report(4, Record{Kind: Allow, Sources: sources("a")}); !b.wanted[testGroup].Wants(host('a')) {
		t.Error("one host's sources left no room for another's")
	}
	for greedy := range byte(4) {
		b.report(5+greedy, Record{Kind: Allow, Sources: many})
	}
	if got := len(b.wanted[testGroup].Sources); len(b.wanted) != 1001 || got != MaxSourcesPerGroup || b.refused[drops.MembershipLimit] != 505 {
		t.Errorf("%d groups, %d sources, refusals %v", len(b.wanted), got, b.refused)
	}
	if b.wait(5 * time.Minute); len(b.groups)+len(b.added)+b.sources > 0 {
		t.Error("something is left after all have lapsed")
	}
}

// Whatever the hosts do, once the queries are over the router wants what they want between them,
// and at no time less.
func TestTheRouterWantsTheUnionOfItsHosts(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b, hosts := newBench(host(1)), make([]interest.Filter, 3)
		b.answer = func(q Query) { answerAsHosts(b, hosts, q) }
		for range rapid.IntRange(1, 12).Draw(t, "changes") {
			who := rapid.IntRange(0, 2).Draw(t, "host")
			next := interest.Filter{Exclude: rapid.Bool().Draw(t, "exclude"), Sources: sources(rapid.StringMatching(`^a?b?c?$`).Draw(t, "sources"))}
			for _, record := range changeRecords(hosts[who], next) {
				b.report(byte(2+who), record)
			}
			hosts[who] = next
			union := hosts[0].Union(hosts[1]).Union(hosts[2])
			for range rapid.IntRange(0, 30).Draw(t, "tenths") {
				if b.wait(100 * time.Millisecond); !b.wanted[testGroup].Union(union).Equal(b.wanted[testGroup]) {
					t.Fatalf("the router holds %q, and the hosts want %v", b.state(), hosts)
				}
			}
		}
		if b.wait(10 * time.Minute); !b.wanted[testGroup].Equal(hosts[0].Union(hosts[1]).Union(hosts[2])) {
			t.Fatalf("the router settled on %q, and the hosts want %v", b.state(), hosts)
		}
	})
}

// changeRecords is section 5.1.
func changeRecords(before, after interest.Filter) (records []Record) {
	if before.Exclude != after.Exclude {
		return []Record{{Kind: map[bool]RecordKind{false: ToInclude, true: ToExclude}[after.Exclude], Sources: after.Sources}}
	}
	for _, source := range sources("abc") {
		if was, is := before.Wants(source), after.Wants(source); was != is {
			records = append(records, Record{Kind: map[bool]RecordKind{true: Allow, false: Block}[is], Sources: []netip.Addr{source}})
		}
	}
	return records
}

// answerAsHosts is section 5.2.
func answerAsHosts(b *bench, hosts []interest.Filter, q Query) {
	for i, filter := range hosts {
		record := Record{Kind: map[bool]RecordKind{false: IsInclude, true: IsExclude}[filter.Exclude], Sources: filter.Sources}
		if len(q.Sources) > 0 {
			record = Record{Kind: IsInclude, Sources: slices.DeleteFunc(slices.Clone(q.Sources), func(s netip.Addr) bool { return !filter.Wants(s) })}
		}
		if record.Kind == IsExclude || len(record.Sources) > 0 {
			b.report(byte(2+i), record)
		}
	}
}
