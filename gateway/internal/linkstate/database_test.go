package linkstate

import (
	"context"
	"io"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/ibfgw/ibfgw/gateway/internal/control"
	"github.com/ibfgw/ibfgw/gateway/internal/drops"
	"github.com/ibfgw/ibfgw/gateway/internal/interest"
	"github.com/ibfgw/ibfgw/gateway/internal/problems"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

var (
	testGroup = netip.MustParseAddr("239.1.2.3")
	testTerms = Terms{KeyPeriodMS: 1000, MaxForgery: ibfproto.DefaultMaxForgery}
)

type node struct {
	*Database
	*Announcer
}

func newNode(tb testing.TB, ca *testpki.CA, name string) node {
	log := logrus.New()
	log.SetOutput(io.Discard)
	d, a, err := New(ca.Gateway(name, "198.18.0.1/24"), ca.Trust(), time.Now, drops.New(), problems.NewBoard(log))
	if err != nil {
		tb.Fatal(err)
	}
	a.SetTerms(testTerms)
	return node{d, a}
}

// wire is two ends of a conversation, which the test steps.
type wire [2]control.Conversation

func connect(a, b node) wire { return wire{a.Converse(b.self.ID), b.Converse(a.self.ID)} }

// settle passes messages until none is left, and returns the records among them.
func settle(wires ...wire) (records []record) {
	for busy := true; busy; {
		busy = false
		for _, w := range wires {
			for end := range w {
				if message, ok := w[end].Next(); ok {
					w[1-end].Receive(context.Background(), message)
					if busy = true; message.Type == typeRecord {
						records = append(records, message.Body)
					}
				}
			}
		}
	}
	return records
}

func (n node) join(group netip.Addr) {
	n.SetGroup(group, interest.AnySource)
	n.FlushGroups()
}

func (n node) sign(s slot, body []byte) record {
	n.sequence++
	return signRecord(n.signingKey, n.self, s, n.sequence, body)
}

func nthGroup(i int) netip.Addr {
	return netip.AddrFrom4([4]byte{239, byte(i >> 16), byte(i >> 8), byte(i)})
}

func TestAJoinIsOneSmallRecordAndAKnownPeerGetsNoneAgain(t *testing.T) {
	ca := testpki.New(t)
	a, b := newNode(t, ca, "a"), newNode(t, ca, "b")
	for i := range 1000 {
		a.SetGroup(nthGroup(i), interest.AnySource)
	}
	a.FlushGroups()
	w := connect(a, b)
	settle(w)
	a.join(testGroup)
	if records := settle(w); len(records) != 1 || len(records[0]) > 300 || len(b.Members(testGroup)) != 1 || len(b.Groups()) != 1001 {
		t.Fatalf("the join took %d records, and b knows %d groups", len(records), len(b.Groups()))
	}
	a.SetGroup(testGroup, interest.Filter{})
	a.FlushGroups()
	if settle(w); b.Members(testGroup) != nil {
		t.Error("the leave is lost")
	}
	if records := settle(connect(a, b)); len(records) > 0 {
		t.Errorf("a second session sent %d records again", len(records))
	}
}

func TestUnknownRecordsAndFieldsPassThrough(t *testing.T) {
	ca := testpki.New(t)
	newer, relay, far := newNode(t, ca, "newer"), newNode(t, ca, "relay"), newNode(t, ca, "far")
	wires := []wire{connect(newer, relay), connect(relay, far)}
	const future slot = 200 << 8
	// Terms are a map, here with one key more.
	terms := append(marshal(testTerms), 23, 1)
	terms[0]++
	for s, body := range map[slot][]byte{future: []byte("not even CBOR"), slotTerms: terms} {
		if err := newer.announce(s, body); err != nil {
			t.Fatal(err)
		}
	}
	wires[0][1].Receive(t.Context(), control.Message{Type: 99, Body: []byte("a later message")})
	settle(wires...)
	if e := far.entries[newer.self]; string(e.records[future].body()) != "not even CBOR" || !slices.Equal(e.records[slotTerms].body(), terms) || e.gateway.Terms == nil {
		t.Errorf("far holds %v", e.records)
	}
}

func TestForgedAndOversizedRecordsAreRefused(t *testing.T) {
	ca := testpki.New(t)
	victim, liar, judge := newNode(t, ca, "victim"), newNode(t, ca, "liar"), newNode(t, ca, "judge")
	settle(connect(victim, judge), connect(liar, judge))
	stale := victim.entries[victim.self].records[slotTerms]
	victim.SetTerms(Terms{KeyPeriodMS: 2000, MaxForgery: 0.01})
	settle(connect(victim, judge))
	before := judge.entries[victim.self].digest

	outsider := newNode(t, testpki.New(t), "outsider")
	liarsIdentity := liar.entries[liar.self].records[slotIdentity].body()
	var tooMany []Link
	for id := range ibfproto.GatewayID(control.MaxNeighbours + 1) {
		tooMany = append(tooMany, Link{ID: id + 1, Cost: 1})
	}
	for name, test := range map[string]struct {
		record record
		want   drops.Reason
	}{
		"in another's name":    {signRecord(liar.signingKey, victim.self, slotLinks, 99, marshal([]Link{})), drops.RecordMalformed},
		"as another's new run": {signRecord(liar.signingKey, Run{victim.self.ID, 1}, slotIdentity, 1, liarsIdentity), drops.RecordMalformed},
		"from another CA":      {outsider.entries[outsider.self].records[slotIdentity], drops.RecordUntrusted},
		"with no identity":     {outsider.entries[outsider.self].records[slotTerms], drops.RecordUntrusted},
		"absurd terms":         {liar.sign(slotTerms, marshal(Terms{KeyPeriodMS: 1000, MaxForgery: 1e-30})), drops.RecordMalformed},
		"a free link":          {liar.sign(slotLinks, marshal([]Link{{ID: 5}})), drops.RecordMalformed},
		"a unicast group":      {liar.sign(slotGroups, marshal([]groupEntry{{Group: netip.MustParseAddr("10.0.0.1")}})), drops.RecordMalformed},
		"too many links":       {liar.sign(slotLinks, marshal(tooMany)), drops.RecordMalformed},
		"an empty source":      {liar.sign(slotGroups+1, marshal([]groupEntry{{Group: testGroup, Sources: []netip.Addr{{}}}})), drops.RecordMalformed},
		"too long":             {liar.sign(9<<8, make([]byte, MaxRecord)), drops.RecordMalformed},
		"too short":            {stale[:50], drops.RecordMalformed},
	} {
		count := judge.drops.Get(test.want)
		if judge.learn(test.record, nil); judge.drops.Get(test.want) != count+1 {
			t.Errorf("a record %s was not counted as %s", name, test.want)
		}
	}
	if judge.learn(stale, nil); judge.entries[victim.self].digest != before || len(judge.entries) != 3 {
		t.Error("something was stored")
	}

	for page := range 256 {
		judge.learn(liar.sign(9<<8|slot(page), make([]byte, MaxRecord-100)), nil)
	}
	if held := judge.entries[liar.self].bytes; held > MaxBytesPerGateway || judge.drops.Get(drops.RecordLimit) == 0 {
		t.Errorf("the judge holds %d bytes of one gateway's", held)
	}
}

func TestTheUnreachableAgeOutAndACrashLoopIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca := testpki.New(t)
		a, steady := newNode(t, ca, "a"), newNode(t, ca, "b")
		settle(connect(a, steady))
		a.SetReachable(map[Run]bool{a.self: true, steady.self: true})
		for range 10 {
			time.Sleep(time.Millisecond)
			restarted := newNode(t, ca, "b")
			restarted.join(testGroup)
			settle(connect(a, restarted))
		}
		if len(a.entries) != 1+maxRunsPerGateway || a.entries[steady.self] == nil {
			t.Fatalf("%d runs are held, or the reachable one was displaced", len(a.entries))
		}
		if newcomer := newNode(t, ca, "c"); settle(connect(a, newcomer)) == nil || len(newcomer.entries) != 3 {
			t.Errorf("a newcomer was given %d runs, where two are alive", len(newcomer.entries)-1)
		}

		a.SetReachable(map[Run]bool{a.self: true})
		time.Sleep(keepUnreachable - time.Second)
		if a.Sweep(); len(a.Members(testGroup)) == 0 {
			t.Error("the records aged out early")
		}
		time.Sleep(2 * time.Second)
		if a.Sweep(); len(a.entries) != 1 || len(a.Groups()) > 0 {
			t.Errorf("%d runs are left", len(a.entries))
		}
	})
}

func TestManyRunsOfOneNameDoNotChaseEachOtherRoundARing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca := testpki.New(t)
		ring := []node{newNode(t, ca, "a"), newNode(t, ca, "b"), newNode(t, ca, "c")}
		wires := []wire{connect(ring[0], ring[1]), connect(ring[1], ring[2]), connect(ring[2], ring[0])}
		settle(wires...)
		// Each message is long on its way, so that a run is displaced before it comes round again.
		var inFlight []func()
		transmit := func() {
			for _, w := range wires {
				for end := range w {
					for message, ok := w[end].Next(); ok; message, ok = w[end].Next() {
						inFlight = append(inFlight, func() { w[1-end].Receive(t.Context(), message) })
					}
				}
			}
		}
		for range maxRunsPerGateway + 1 {
			time.Sleep(time.Millisecond)
			run := newNode(t, ca, "restless")
			ring[0].learn(run.entries[run.self].records[slotIdentity], nil)
			transmit()
		}
		for sent := 0; len(inFlight) > 0; sent++ {
			if sent > 200 {
				t.Fatal("the flooding does not end")
			}
			inFlight[0]()
			inFlight = inFlight[1:]
			transmit()
		}
	})
}

func TestARunWithAnEarlierClockGetsItsPlaceInTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca := testpki.New(t)
		a, early := newNode(t, ca, "a"), newNode(t, ca, "b")
		for range maxRunsPerGateway {
			time.Sleep(time.Millisecond)
			settle(connect(a, newNode(t, ca, "b")))
		}
		time.Sleep(keepSuperseded + time.Second)
		if settle(connect(a, early)); a.entries[early.self] == nil {
			t.Error("dead runs keep it out")
		}
	})
}

func TestAPageWithTooManySourcesAsksForAll(t *testing.T) {
	a := newNode(t, testpki.New(t), "a")
	var filter interest.Filter
	for i := range 5000 {
		filter.Sources = append(filter.Sources, netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}))
	}
	a.SetGroup(testGroup, filter)
	if a.FlushGroups(); !a.Members(testGroup)[0].Filter.Equal(interest.AnySource) {
		t.Errorf("the announced filter has %d sources", len(a.Members(testGroup)[0].Filter.Sources))
	}
}

func TestANeighboursOwnFloodIsPaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca := testpki.New(t)
		a, b := newNode(t, ca, "a"), newNode(t, ca, "b")
		w, began := connect(a, b), time.Now()
		flood := control.Message{Type: typeRecord, Body: settle(w)[0]}
		if record(flood.Body).run() == b.self {
			w[0], w[1] = w[1], w[0]
		}
		for range ownRecordsBurst + 3*ownRecordsPerSecond {
			w[1].Receive(t.Context(), flood)
		}
		if took := time.Since(began); took < 3*time.Second {
			t.Errorf("the flood was read in %v", took)
		}
	})
}

// FuzzRecord signs its input, so that the fuzzer gets past the signature.
func FuzzRecord(f *testing.F) {
	ca := testpki.New(f)
	author, reader := newNode(f, ca, "author"), newNode(f, ca, "reader")
	author.SetLinks([]Link{{ID: 5, Instance: 6, Cost: 7}})
	author.SetGroup(testGroup, interest.Filter{Sources: []netip.Addr{testGroup}})
	author.FlushGroups()
	w := connect(author, reader)
	settle(w)
	for s, r := range author.entries[author.self].records {
		f.Add(uint16(s), r.body())
	}
	f.Fuzz(func(t *testing.T, s uint16, body []byte) {
		reader.learn(body, nil)
		w[1].Receive(t.Context(), control.Message{Type: typeOffer + uint8(s%2), Body: body})
		reader.learn(author.sign(slot(s), body), nil)
		settle(w)
		e := reader.entries[author.self]
		if e.gateway.Identity.Name != "author" || e.bytes > MaxBytesPerGateway || e.gateway.Terms.MaxForgery < MinMaxForgery {
			t.Fatalf("the reader holds %+v", e.gateway)
		}
	})
}

func TestNoRunMakesUsHoldMoreGroupsThanTheLimit(t *testing.T) {
	ca := testpki.New(t)
	rogue, b := newNode(t, ca, "rogue"), newNode(t, ca, "b")
	settle(connect(rogue, b))
	group := testGroup
	announce := func(page slot, groups int) {
		entries := make([]groupEntry, groups)
		for i := range entries {
			entries[i], group = groupEntry{Group: group, Exclude: true}, group.Next()
		}
		b.learn(rogue.sign(slotGroups+page, marshal(entries)), nil)
	}
	const perPage = 2500
	for page := range slot(MaxGroups/perPage + 3) {
		announce(page, perPage)
	}
	if held, refused := len(b.Groups()), b.drops.Get(drops.RecordLimit); held != MaxGroups || refused != 3 || len(b.problems.Current()) != 1 {
		t.Errorf("we hold %d groups, have refused %d pages, and report %v", held, refused, b.problems.Current())
	}
	announce(0, 1)
	if announce(255, perPage-1); len(b.Groups()) != MaxGroups {
		t.Errorf("after a page has made room, we hold %d groups", len(b.Groups()))
	}
}
