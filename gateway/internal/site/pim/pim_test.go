package pim

import (
	"net/netip"
	"slices"
	"testing"
	"time"
)

// family has the addresses of one IP version: ours, those of two routers, and a channel.
type family struct {
	ours, first, second netip.Addr
	Channel
}

var families = []family{
	{ip("10.0.0.1"), from4, ip("10.0.0.3"), Channel{ip("192.0.2.1"), ip("232.1.1.1")}},
	{ip("fe80::1"), from6, ip("fe80::3"), Channel{ip("2001:db8::1"), ip("ff3e::1")}},
}

const step, joinHold = 100 * time.Millisecond, 20 * time.Second

// bench is a router on a fake clock.
type bench struct {
	*Router
	family
	now     time.Time
	hellos  []Hello
	wanted  map[netip.Addr]int // sources, as Changed has told
	refused []Refusal
}

func newBench(f family) *bench {
	b := &bench{family: f, now: time.Unix(1e9, 0), wanted: map[netip.Addr]int{}}
	b.Router = NewRouter(Config{
		Carries: func(netip.Addr) bool { return true },
		Changed: func(group netip.Addr) { b.wanted[group] = len(b.Filter(group).Sources) },
		Refused: func(why Refusal, _, _ netip.Addr) { b.refused = append(b.refused, why) },
		Send: func(packet []byte) {
			message, _ := Parse(packet)
			b.hellos = append(b.hellos, *message.Hello)
		},
	})
	b.Address = f.ours
	return b
}

// wait returns the hellos that are sent meanwhile.
func (b *bench) wait(d time.Duration) []Hello {
	b.hellos = nil
	for end := b.now.Add(d); b.now.Before(end); {
		b.now = b.now.Add(step)
		b.Advance(b.now)
	}
	return b.hellos
}

func (b *bench) hello(from netip.Addr, hold time.Duration) {
	b.Receive(Message{From: from, Hello: &Hello{HoldTime: hold}}, false, b.now)
}

func (b *bench) fellow(addresses ...netip.Addr) {
	b.Receive(Message{From: b.second, Hello: &Hello{HoldTime: helloHold, Addresses: addresses}}, true, b.now)
}

func (b *bench) send(from netip.Addr, m JoinPrune) {
	if !m.Upstream.IsValid() {
		m.Upstream = b.ours
	}
	b.Receive(Message{From: from, JoinPrune: &m}, false, b.now)
}

func (b *bench) joins(from netip.Addr, hold time.Duration) {
	b.send(from, JoinPrune{HoldTime: hold, Joins: []Channel{b.Channel}})
}

func (b *bench) prunes() { b.send(b.first, JoinPrune{Prunes: []Channel{b.Channel}}) }

func TestAJoinLastsUntilItsHoldTimeOrAPrune(t *testing.T) {
	for name, test := range map[string]struct {
		then  func(b *bench)
		lasts time.Duration // after that
	}{
		"left alone":                        {func(*bench) {}, joinHold},
		"refreshed":                         {func(b *bench) { b.wait(joinHold / 2); b.joins(b.first, joinHold) }, joinHold},
		"a shorter hold":                    {func(b *bench) { b.joins(b.first, time.Second) }, joinHold},
		"pruned":                            {(*bench).prunes, step},
		"pruned, with a fellow on the link": {func(b *bench) { b.fellow(); b.prunes() }, step},
		"pruned, with a second router":      {func(b *bench) { b.hello(b.second, helloHold); b.prunes() }, overrideInterval},
		"pruned twice":                      {func(b *bench) { b.hello(b.second, helloHold); b.prunes(); b.wait(time.Second); b.prunes() }, overrideInterval - time.Second},
		"overridden": {func(b *bench) {
			b.hello(b.second, helloHold)
			b.prunes()
			b.wait(overrideInterval - step)
			b.joins(b.second, joinHold)
		}, joinHold},
		"pruned at another router": {func(b *bench) { b.send(b.first, JoinPrune{Upstream: b.second, Prunes: []Channel{b.Channel}}) }, joinHold},
		"pruned by a stranger":     {func(b *bench) { b.send(b.second, JoinPrune{Prunes: []Channel{b.Channel}}) }, joinHold},
	} {
		for _, f := range families {
			b := newBench(f)
			b.hello(f.first, helloHold)
			b.joins(f.first, joinHold)
			test.then(b)
			if b.wait(test.lasts - step); b.wanted[f.Group] != 1 || !b.Filter(f.Group).Wants(f.Source) || b.Filter(f.Group).Wants(f.first) {
				t.Errorf("%s: before its end, the filter is %v", name, b.Filter(f.Group))
			}
			if b.wait(step); b.wanted[f.Group] != 0 || b.channels != 0 || len(b.groups) > 0 {
				t.Errorf("%s: it outlasts %v", name, test.lasts)
			}
		}
	}
}

func TestTheLongestHoldTimeIsForEver(t *testing.T) {
	b := newBench(families[0])
	b.hello(b.first, forever)
	b.joins(b.first, forever)
	if b.Advance(b.now.Add(2 * forever)); b.wanted[b.Group] != 1 || len(b.Routers()) != 1 {
		t.Error("the join or the neighbour has lapsed")
	}
}

func TestWhichJoinsAreTaken(t *testing.T) {
	elsewhere := ip("10.0.0.77")
	for name, test := range map[string]struct {
		prepare func(b *bench, m *JoinPrune)
		sources int
		refused []Refusal
	}{
		"to another router":      {func(b *bench, m *JoinPrune) { b.hello(b.second, helloHold); m.Upstream = b.second }, 0, nil},
		"to our other address":   {func(b *bench, m *JoinPrune) { b.Others, m.Upstream = []netip.Addr{elsewhere}, elsewhere }, 1, nil},
		"to a fellow":            {func(b *bench, m *JoinPrune) { b.fellow(); m.Upstream = b.second }, 1, nil},
		"to its other address":   {func(b *bench, m *JoinPrune) { b.fellow(elsewhere); m.Upstream = elsewhere }, 1, nil},
		"while silent":           {func(b *bench, _ *JoinPrune) { b.config.Silent = true }, 0, nil},
		"after a goodbye":        {func(b *bench, _ *JoinPrune) { b.hello(b.first, 0) }, 0, []Refusal{Stranger}},
		"after its hello lapsed": {func(b *bench, _ *JoinPrune) { b.wait(helloHold) }, 0, []Refusal{Stranger}},
		"for any source":         {func(b *bench, m *JoinPrune) { m.Joins, m.SharedTrees = nil, []netip.Addr{b.Group} }, 0, []Refusal{SharedTree}},
		"not carried":            {func(b *bench, _ *JoinPrune) { b.config.Carries = netip.Addr.IsLoopback }, 0, []Refusal{NotCarried}},
		"with the table full":    {func(b *bench, _ *JoinPrune) { b.channels = MaxChannels }, 0, []Refusal{PastLimit}},
		"too many sources": {func(b *bench, m *JoinPrune) {
			for range MaxSourcesPerGroup {
				m.Joins = append(m.Joins, Channel{m.Joins[len(m.Joins)-1].Source.Next(), b.Group})
			}
			m.Joins = append(m.Joins, b.Channel) // one that it has is still refreshed
		}, MaxSourcesPerGroup, []Refusal{PastLimit}},
	} {
		b := newBench(families[0])
		m := JoinPrune{HoldTime: joinHold, Joins: []Channel{b.Channel}}
		b.hello(b.first, helloHold)
		test.prepare(b, &m)
		if b.send(b.first, m); b.wanted[b.Group] != test.sources || !slices.Equal(b.refused, test.refused) {
			t.Errorf("%s: %d sources are wanted, and the refusals are %v", name, b.wanted[b.Group], b.refused)
		}
	}
}

func TestHellosGoOutInTheirPeriodAndToNewcomers(t *testing.T) {
	for _, f := range families {
		b := newBench(f)
		expect := func(when string, d time.Duration, want int) {
			t.Helper()
			if got := b.wait(d); len(got) != want || want > 0 && got[0].HoldTime != helloHold {
				t.Fatalf("%s: %v", when, got)
			}
		}
		expect("at the start", step, 1)
		generation := b.hellos[0].Generation
		expect("in two periods", 2*helloPeriod+time.Second, 2)
		b.hello(f.first, helloHold)
		expect("for a newcomer", step, 1)
		b.hello(f.first, helloHold)
		expect("for a known router", time.Second, 0)
		b.Receive(Message{From: f.first, Hello: &Hello{HoldTime: helloHold, Generation: 1}}, false, b.now)
		expect("for one that has restarted", step, 1)
		b.Reintroduce()
		expect("just after another", helloSpacing-step, 0)
		expect("to be reintroduced", step, 1)
		if b.Resign(); b.hellos[0].Generation == generation || b.hellos[1].HoldTime != 0 {
			t.Errorf("after generation %d, it reintroduces itself and resigns with %v", generation, b.hellos)
		}
	}
}

func TestNoHelloGoesWhileSilentOrWithoutAnAddress(t *testing.T) {
	for name, prepare := range map[string]func(b *bench){
		"silent":      func(b *bench) { b.config.Silent = true },
		"unnumbered":  func(b *bench) { b.Address = netip.IPv4Unspecified() },
		"not yet set": func(b *bench) { b.Address = netip.Addr{} },
	} {
		b := newBench(families[0])
		prepare(b)
		b.hello(b.first, helloHold)
		b.wait(time.Minute)
		if b.Resign(); len(b.hellos) > 0 || !slices.Equal(b.Routers(), []netip.Addr{b.first}) {
			t.Errorf("%s: it sent %v, and knows %v", name, b.hellos, b.Routers())
		}
	}
}

func TestNeighboursAreBounded(t *testing.T) {
	b := newBench(families[0])
	b.fellow(make([]netip.Addr, 2*maxAddresses)...)
	for from, i := b.second.Next(), 0; i < MaxNeighbours; from, i = from.Next(), i+1 {
		b.hello(from, helloHold)
	}
	b.fellow(make([]netip.Addr, 2*maxAddresses)...) // a known one is still heard
	routers := b.Routers()
	if len(routers) != MaxNeighbours-1 || !slices.IsSortedFunc(routers, netip.Addr.Compare) || !slices.Equal(b.refused, []Refusal{PastLimit}) {
		t.Errorf("%d routers, and the refusals are %v", len(routers), b.refused)
	}
	if kept := len(b.neighbours[b.second].Addresses); kept != maxAddresses {
		t.Errorf("%d addresses of one neighbour are kept", kept)
	}
}
