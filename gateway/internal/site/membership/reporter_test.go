package membership

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ibfgw/ibfgw/gateway/internal/interest"
)

// family has the addresses of one IP version.
type family struct{ router, host, group, channel netip.Addr }

var families = []family{
	{host(1), host(2), testGroup, netip.MustParseAddr("232.1.2.3")},
	{linkLocal, linkLocal.Next(), group6, netip.MustParseAddr("ff35::3")},
}

// nth returns an address of the same network, whose last two bytes are n.
func nth(address netip.Addr, n int) netip.Addr {
	b := address.AsSlice()
	b[len(b)-2], b[len(b)-1] = byte(n>>8), byte(n)
	address, _ = netip.AddrFromSlice(b)
	return address
}

// filter reads "in ab" or "ex ab".
func (f family) filter(text string) (filter interest.Filter) {
	filter.Exclude = text[:2] == "ex"
	for _, letter := range []byte(strings.TrimSpace(text[2:])) {
		filter.Sources = append(filter.Sources, nth(f.host, int(letter)))
	}
	return filter
}

// hostBench is a reporter on a fake clock, whose packets are read by Parse.
type hostBench struct {
	*Reporter
	family
	now     time.Time
	packets [][]byte
	records []Record
	blunted []netip.Addr
}

func newHostBench(t rapid.TB, f family, config ReporterConfig) *hostBench {
	b := &hostBench{family: f, now: time.Unix(1e9, 0)}
	config.Blunted = func(group netip.Addr, _ Version) { b.blunted = append(b.blunted, group) }
	config.Send = func(packet []byte) {
		message, sound := Parse(packet)
		if !sound || message.From != f.host || len(message.Records) == 0 || len(packet) > 1280 {
			t.Fatalf("it sent %x", packet)
		}
		b.packets, b.records = append(b.packets, packet), append(b.records, message.Records...)
	}
	b.Reporter = NewReporter(config, f.host)
	return b
}

func inBothFamilies(t *testing.T, test func(t *testing.T, f family)) {
	for _, f := range families {
		t.Run(Current.Name(f.host), func(t *testing.T) { test(t, f) })
	}
}

// wait returns what is reported meanwhile.
func (b *hostBench) wait(d time.Duration) []Record {
	b.packets, b.records = nil, nil
	for end := b.now.Add(d); b.now.Before(end); {
		b.now = b.now.Add(100 * time.Millisecond)
		b.Advance(b.now)
	}
	return b.records
}

func (b *hostBench) says(d time.Duration) string {
	var words []string
	for _, record := range b.wait(d) {
		word := []string{IsInclude: "is_in", "is_ex", "to_in", "to_ex", "allow", "block"}[record.Kind] + "("
		for _, source := range record.Sources {
			word += string(rune(source.As16()[15]))
		}
		words = append(words, word+")"+strings.Repeat("'", int(record.Version))) // a mark for each generation back
	}
	return strings.Join(words, " ")
}

func (b *hostBench) expect(t *testing.T, when string, d time.Duration, want string) {
	t.Helper()
	if got := b.says(d); got != want {
		t.Errorf("%s: it says %q, want %q", when, got, want)
	}
}

func (b *hostBench) join(filter string) {
	b.Set(b.group, b.filter(filter))
	b.wait(2 * time.Second)
}

func (b *hostBench) ask(query Query) { b.Receive(b.router, query, b.now) }

// The table of RFC 3376, section 5.1.
func TestAChangeIsReportedAtOnceAndOnceMore(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, f family) {
		for _, test := range [][3]string{
			{"in", "ex", "to_ex()"}, {"ex", "in", "to_in()"}, {"in", "in a", "allow(a)"}, {"in a", "in", "block(a)"},
			{"in ab", "in bc", "allow(c) block(a)"}, {"ex ab", "ex bc", "allow(a) block(c)"},
			{"in a", "ex b", "to_ex(b)"}, {"ex a", "in b", "to_in(b)"}, {"in a", "in a", ""},
		} {
			b, name := newHostBench(t, f, ReporterConfig{}), test[0]+" to "+test[1]
			b.join(test[0])
			b.Set(f.group, f.filter(test[1]))
			b.expect(t, name, repeatAfter, test[2])
			b.expect(t, name+", later", time.Minute, test[2])
			if len(b.changes)+len(b.fresh)+len(b.repeats) > 0 || test[1] == "in" && len(b.joined) > 0 {
				t.Errorf("%s: state is left", name)
			}
		}
	})
}

func TestChangesMergeWithThoseYetToBeRepeated(t *testing.T) {
	for _, test := range [][3]string{
		{"in a", "in ab", "allow(ab) allow(b)"},
		{"in a", "in", "block(a) block(a)"},
		{"in a", "ex", "to_ex() to_ex()"},
		{"ex", "ex a", "to_ex(a) block(a) block(a)"},
	} {
		b := newHostBench(t, families[0], ReporterConfig{})
		b.Set(b.group, b.filter(test[0]))
		b.wait(100 * time.Millisecond)
		b.Set(b.group, b.filter(test[1]))
		b.expect(t, test[0]+" to "+test[1], time.Minute, test[2])
	}
}

func TestTheQuerierSetsHowOftenAChangeIsRepeated(t *testing.T) {
	b := newHostBench(t, families[0], ReporterConfig{})
	b.ask(Query{Robustness: 3, Interval: 10 * time.Second})
	b.wait(time.Second)
	b.Set(b.group, interest.AnySource)
	b.expect(t, "after a join", 28*time.Second, "to_ex() to_ex() to_ex()")
	if querier, is := b.Querier(b.now); !is || querier != b.router {
		t.Errorf("the querier is %v: %v", querier, is)
	}
	if _, is := b.Querier(b.now.Add(time.Second)); is {
		t.Error("a silent querier is not forgotten")
	}
}

// The rules of RFC 3376, section 5.2.
func TestQueriesAreAnsweredInTime(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, f family) {
		about := func(letters string) Query { return Query{Group: f.group, Sources: f.filter("in" + letters).Sources} }
		for i, test := range []struct {
			joined  string
			queries []Query
			want    string
		}{
			{"in ab", []Query{{}}, "is_in(ab)"},
			{"ex a", []Query{{}, {}}, "is_ex(a)"},
			{"in", []Query{{}, about("")}, ""},
			{"ex a", []Query{about("")}, "is_ex(a)"},
			{"ex a", []Query{{Group: f.channel}}, ""},
			{"in ab", []Query{about("bc")}, "is_in(b)"},
			{"ex ab", []Query{about("bc")}, "is_in(c)"},
			{"in a", []Query{about("b")}, ""},
			{"in abc", []Query{about("a"), about("b")}, "is_in(abc)"},
		} {
			b := newHostBench(t, f, ReporterConfig{})
			b.join(test.joined)
			for _, query := range test.queries {
				query.MaxResponse = time.Second
				b.ask(query)
			}
			b.expect(t, fmt.Sprint("row ", i), time.Second, test.want)
			b.expect(t, fmt.Sprint("after row ", i), time.Minute, "")
		}
		b := newHostBench(t, f, ReporterConfig{})
		b.join("in a")
		b.Repeat(b.now)
		b.ask(Query{MaxResponse: time.Hour})
		b.expect(t, "after Repeat", 100*time.Millisecond, "is_in(a)")
	})
}

func TestAnOlderQuerierIsAnsweredInItsVersionUntilItGoes(t *testing.T) {
	for _, test := range []struct {
		family
		version                Version
		report, leave, leaveTo string
	}{
		{families[0], NoSources, "is_ex()'", "to_in()' to_in()'", "\xe0\x00\x00\x02"},
		{families[0], NoLeave, "is_ex()''", "", ""},
		{families[1], NoSources, "is_ex()'", "to_in()' to_in()'", string(netip.MustParseAddr("ff02::2").AsSlice())},
	} {
		b, name := newHostBench(t, test.family, ReporterConfig{}), test.version.Name(test.host)
		destination := func() string {
			size := b.host.BitLen() / 8
			return string(b.packets[0][map[int]int{4: 16, 16: 24}[size]:][:size])
		}
		b.join("in a")
		b.ask(Query{MaxResponse: time.Second, Version: test.version})
		b.ask(Query{MaxResponse: time.Second}) // a newer router beside it changes nothing
		if b.expect(t, name, time.Second, test.report); destination() != string(b.group.AsSlice()) || len(b.blunted) > 0 {
			t.Errorf("%s: the report goes to %x, and %v are blunted", name, destination(), b.blunted)
		}
		b.Set(b.group, interest.Filter{})
		if b.expect(t, name+", leaving", time.Second, test.leave); test.leave != "" && destination() != test.leaveTo {
			t.Errorf("%s: the leave goes to %x", name, destination())
		}
		b.Set(b.channel, b.filter("in a"))
		if b.wait(2*DefaultQueryInterval - 2*time.Second); !slices.Contains(b.blunted, b.channel) {
			t.Errorf("%s: nobody is told that the source cannot be named", name)
		}
		b.Repeat(b.now)
		b.expect(t, name+", just before it lapses", time.Second/2, test.report)
		b.wait(time.Second)
		b.Repeat(b.now)
		b.expect(t, name+", gone", time.Second, "is_in(a)")
	}
}

func TestADeferentialAnswerComesAfterEveryOtherHosts(t *testing.T) {
	b := newHostBench(t, families[0], ReporterConfig{Version: NoSources, Deferential: true})
	b.join("ex")
	b.ask(Query{MaxResponse: 10 * time.Second}) // we never speak a newer version than our own
	b.expect(t, "in the others' time", 10*time.Second, "")
	b.expect(t, "after it", time.Second, "is_ex()'")
}

func TestALongListIsSplitUnlessItExcludes(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, f family) {
		var all []netip.Addr
		for i := range 1000 {
			all = append(all, nth(f.host, i))
		}
		b := newHostBench(t, f, ReporterConfig{})
		b.Set(f.group, interest.Filter{Sources: all})
		var allowed []netip.Addr
		for _, record := range b.wait(repeatAfter) {
			allowed = append(allowed, record.Sources...)
		}
		b.Set(f.group, interest.Filter{Exclude: true, Sources: all})
		records := b.wait(repeatAfter / 5)
		if !slices.Equal(allowed, all) || len(records) == 0 {
			t.Fatalf("%d sources are allowed, and %d records exclude", len(allowed), len(records))
		}
		for _, record := range records {
			if record.Kind != ToExclude || len(record.Sources) < 64 || !slices.Equal(record.Sources, all[:len(record.Sources)]) {
				t.Errorf("it reports %v", record)
			}
		}
	})
}

func TestEveryOneOfManyGroupsIsReportedWithinThePace(t *testing.T) {
	for _, test := range []struct {
		family
		version Version
		groups  int
		seconds int // for each to be reported once
	}{{families[0], Current, MaxGroups, 1}, {families[1], Current, MaxGroups / 5, 1}, {families[0], NoSources, 5000, 3}} {
		b := newHostBench(t, test.family, ReporterConfig{Version: test.version})
		check := func(when string) {
			reported := make(map[netip.Addr]bool, test.groups)
			for range test.seconds {
				for _, record := range b.wait(time.Second) {
					if when == "joining" || record.Kind == IsExclude {
						reported[record.Group] = true
					}
				}
				if len(b.packets) > reportsPerSecond+reportBurst {
					t.Errorf("%s: %d packets in a second", when, len(b.packets))
				}
				if when == "answering" {
					b.Repeat(b.now) // which must not begin the answer anew
				}
			}
			if len(reported) != test.groups {
				t.Errorf("%s, %s: %d of %d groups", test.version.Name(b.host), when, len(reported), test.groups)
			}
		}
		for i := range test.groups {
			b.Set(nth(b.group, i), interest.AnySource)
		}
		check("joining")
		b.wait(time.Minute)
		b.ask(Query{})
		check("answering")
	}
}

func TestARouterLearnsWhatAReporterIsSetTo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		f := rapid.SampledFrom(families).Draw(t, "family")
		router, b := newBench(f.router), newHostBench(t, f, ReporterConfig{})
		b.now = router.now
		router.answer = func(query Query) {
			message, _ := Parse(query.Marshal(f.router))
			b.Receive(message.From, *message.Query, router.now)
		}
		wait := func(ticks int) {
			for range ticks {
				router.Receive(Message{From: f.host, Records: b.wait(100 * time.Millisecond)}, router.now)
				router.wait(100 * time.Millisecond)
			}
		}
		want := map[netip.Addr]interest.Filter{}
		for range rapid.IntRange(1, 12).Draw(t, "changes") {
			group := nth(f.group, rapid.IntRange(1, 2).Draw(t, "group"))
			want[group] = f.filter(rapid.StringMatching("(in|ex)a?b?c?").Draw(t, "filter"))
			b.Set(group, want[group])
			wait(rapid.SampledFrom([]int{0, 1, 5, 12, 30}).Draw(t, "ticks"))
		}
		for _, ticks := range []int{50, rapid.SampledFrom([]int{0, 0, 0, 3000}).Draw(t, "later")} {
			wait(ticks)
			for group, filter := range want {
				if got := router.Filter(group); !got.Equal(filter) {
					t.Fatalf("%v is %v at the router, want %v", group, got, filter)
				}
			}
		}
	})
}

func TestRouterDiscoveryOnTheWire(t *testing.T) {
	const (
		ipv4 = "46c00020 00000000 0102 39ad 0a000001 e000006a 94040000"
		ipv6 = "60000000 0010 00 01 fe800000000000000000000000000001 ff02000000000000000000000000006a 3a00 05020000 0100"
	)
	for want, packet := range map[string][]byte{
		ipv4 + "30 14 cf6c 007d 0002": Advertisement(host(1), DefaultQueryInterval),
		ipv4 + "32 00 cdff 0000 0000": Termination(host(1)),
		ipv6 + "97 14 6a3b 007d 0002": Advertisement(linkLocal, DefaultQueryInterval),
		ipv6 + "99 00 68ce 0000 0000": Termination(linkLocal),
	} {
		if message, sound := Parse(packet); hex.EncodeToString(packet) != strings.ReplaceAll(want, " ", "") || !sound || message.Solicits {
			t.Errorf("%x, want %s; read as %+v, sound: %v", packet, want, message, sound)
		}
	}
	for _, packet := range [][]byte{
		envelop(host(2), allRouters4, []byte{0x31, 3: 0}), envelop(host(2), allRouters4, []byte{0x31, 7: 0}), envelop(linkLocal, allRouters6, []byte{152, 3: 0}),
	} {
		if message, sound := Parse(packet); !sound || !message.Solicits {
			t.Errorf("the solicitation %x is read as %+v, sound: %v", packet, message, sound)
		}
	}
}

func TestOnlyAJoinThatLapsesInSilenceIsUnanswered(t *testing.T) {
	join, older := Record{Kind: ToExclude}, Record{Kind: IsExclude, Version: NoSources}
	for name, test := range map[string]struct {
		first, second Record
		pause         time.Duration
		want          int
	}{
		"a join, repeated":        {join, join, time.Second, 1},
		"an answer":               {join, Record{Kind: IsExclude}, time.Second, 0},
		"a late leave":            {join, Record{Kind: ToInclude}, 3 * time.Minute, 0},
		"an older join, repeated": {older, older, 9 * time.Second, 1},
		"an older answer":         {older, older, time.Minute, 0},
	} {
		b, got := newBench(host(1)), 0
		b.config.Unanswered = func(from, group netip.Addr) {
			if got++; from != host(2) || group != testGroup {
				t.Errorf("%s: it names %v and %v", name, from, group)
			}
		}
		b.report(2, test.first)
		b.wait(test.pause)
		b.report(2, test.second)
		if b.wait(3 * DefaultQueryInterval); got != test.want || b.lapses != 1 {
			t.Errorf("%s: it is told %d times, of %d lapses", name, got, b.lapses)
		}
	}
}
