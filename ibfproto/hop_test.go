package ibfproto

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/ibfproto/bloom"
)

func fill(bits []byte, value byte) {
	for i := range bits {
		bits[i] = value
	}
}

func TestHopRefusesTampering(t *testing.T) {
	const portOffset = 3 // the low byte of the destination port
	for name, test := range map[string]struct {
		tamper func(shim Shim, udp []byte, hop *shimmed)
		want   Drop
	}{
		"untouched":      {func(Shim, []byte, *shimmed) {}, Accept},
		"another port":   {func(_ Shim, udp []byte, _ *shimmed) { udp[portOffset]++ }, DropWrongFlow},
		"port and tag":   {func(shim Shim, udp []byte, _ *shimmed) { udp[portOffset]++; shim[offsetFlowTag]++ }, DropBadCredential},
		"another link":   {func(_ Shim, _ []byte, hop *shimmed) { hop.from = gateway(3) }, DropBadCredential},
		"next period":    {func(shim Shim, _ []byte, _ *shimmed) { shim[offsetEpoch+1]++ }, DropBadCredential},
		"no such origin": {func(shim Shim, _ []byte, _ *shimmed) { shim[offsetOrigin+1]++ }, DropUnknownOrigin},
		"full route":     {func(shim Shim, _ []byte, _ *shimmed) { fill(shim.Route().Bits, 0xff) }, DropDenseRoute},
		"empty route":    {func(shim Shim, _ []byte, _ *shimmed) { fill(shim.Route().Bits, 0) }, DropDeadEnd},
		"full cred.":     {func(shim Shim, _ []byte, _ *shimmed) { fill(shim.Credential().Bits, 0xff) }, DropDenseCredential},
		"next version":   {func(shim Shim, _ []byte, _ *shimmed) { shim[0] += 0x10 }, DropUnknownVersion},
		"unknown flag":   {func(shim Shim, _ []byte, _ *shimmed) { shim[0] |= 0x08 }, DropUnknownVersion},
		"long filter":    {func(shim Shim, _ []byte, _ *shimmed) { shim[offsetRoute] = 200 }, DropMalformed},
		"no hops left":   {func(shim Shim, _ []byte, _ *shimmed) { shim[offsetHopLimit] = 1 }, DropHopLimit},
	} {
		overlay := newLine()
		hop := overlay.originate(t, Encoder{}, testPacket, testEpoch)[0]
		shim, _, _ := Parse(hop.packet)
		test.tamper(shim, hop.packet[ipv4HeaderLen+len(shim):], &hop)
		if got := overlay.hops[hop.to].Decide(new(Decision), hop.packet, hop.from, testTime); got != test.want {
			t.Errorf("%s: got %q, want %q", name, got, test.want)
		}
	}
}

func TestHopChecksTheSourceAddress(t *testing.T) {
	for _, test := range []struct {
		from, to string
		want     Drop
	}{
		{"198.18.0.2:1", "239.1.2.3:1", DropBadSource},
		{"[fe80::1]:1", "[ff05::1]:1", DropBadSource},
		{"[::ffff:169.254.0.1]:1", "[ff02::fb]:1", DropBadSource},
		{"[fe80::1]:1", "[ff02::fb]:1", Accept},
	} {
		overlay := newLine()
		hop := overlay.originate(t, Encoder{}, udpPacket(test.from, test.to), testEpoch)[0]
		if got := overlay.hops[hop.to].Decide(new(Decision), hop.packet, hop.from, testTime); got != test.want {
			t.Errorf("%s to %s: got %q, want %q", test.from, test.to, got, test.want)
		}
	}
}

func TestKeysExpire(t *testing.T) {
	const period = DefaultKeyPeriod
	for _, test := range []struct {
		skew       time.Duration
		generation uint32 // of the shim; the hop is at 17
		want       Drop
	}{
		{-2 * period, 17, DropExpired}, {-period, 17, Accept}, {period, 17, Accept}, {2 * period, 17, DropExpired},
		{0, 16, DropExpired}, {0, 18, Accept}, {0, 19, DropExpired},
		// The stamp wraps round, but the key does not.
		{4096 * period, 17, DropBadCredential}, {0, 1, DropBadCredential},
	} {
		overlay := newLine()
		overlay.hops[gateway(1)].Origins[gateway(0)].Schedule.Generation = 17
		hop := overlay.originate(t, Encoder{}, testPacket, Schedule{Generation: test.generation}.At(testTime))[0]
		if got := overlay.hops[hop.to].Decide(new(Decision), hop.packet, hop.from, testTime.Add(test.skew)); got != test.want {
			t.Errorf("%+v: got %q", test, got)
		}
	}
}

func TestADecisionIsReusedOnlyForItsLike(t *testing.T) {
	overlay := newLine()
	sent := overlay.originate(t, Encoder{Trail: true, Deletable: true}, testPacket, testEpoch)[0]
	hop, stranger := overlay.hops[sent.to], &Hop{Self: sent.to}
	var d Decision
	decide := func(hop *Hop, from GatewayID, now time.Time, port byte) (Drop, []byte) {
		packet := bytes.Clone(sent.packet)
		packet[len(packet)-len("hello")-5] += port
		return hop.Decide(&d, packet, from, now), packet
	}
	_, first := decide(hop, sent.from, testTime, 0)
	for want, unlike := range map[Drop]func() (Drop, []byte){
		DropUnknownOrigin: func() (Drop, []byte) { return decide(stranger, sent.from, testTime, 0) },
		DropBadCredential: func() (Drop, []byte) { return decide(hop, gateway(3), testTime, 0) },
		DropExpired:       func() (Drop, []byte) { return decide(hop, sent.from, testTime.Add(time.Hour), 0) },
		DropWrongFlow:     func() (Drop, []byte) { return decide(hop, sent.from, testTime, 1) },
	} {
		for range 2 {
			if drop, packet := decide(hop, sent.from, testTime, 0); drop != Accept || !bytes.Equal(packet, first) || d.Forward[0] != gateway(2) {
				t.Fatalf("a like packet: %q, to %v", drop, d.Forward)
			}
			d.Forward[0] = 0 // as a stage might
		}
		for range 2 {
			if got, _ := unlike(); got != want {
				t.Errorf("got %q, want %q", got, want)
			}
		}
	}
}

func TestTrailStopsASecondPass(t *testing.T) {
	overlay := newLine()
	hop := overlay.originate(t, Encoder{Trail: true}, testPacket, testEpoch)[0]
	for _, want := range []Drop{Accept, DropLoop} {
		if got := overlay.hops[hop.to].Decide(new(Decision), hop.packet, hop.from, testTime); got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
}

// An origin that lies writes every link of a mesh into its shim, both ways.
func TestAnOriginCannotMakeAPacketMultiplyWithoutBound(t *testing.T) {
	overlay := newTestOverlay([]int{0, 1, 1, 1}, [][2]int{{2, 3}, {2, 4}, {3, 4}}, everyone)
	flow, _ := ParseFlow(testPacket)
	var (
		context   flowContext
		binding   bloom.Binding
		positions footprint
	)
	context.set(&flow)
	fields := shimFields{
		origin: gateway(0), stamp: testEpoch.stamp(), flowTag: context.tag(), hopLimit: maxDepth,
		route: Section{K: maxK, Bits: make([]byte, 64)}, credential: Section{K: maxK, Bits: make([]byte, 64)},
	}
	for _, node := range overlay.tree.Nodes {
		binding.Bind(node.Key.periodKey(gateway(0), node.ID, testEpoch), context.bytes())
		for _, neighbour := range node.Neighbours {
			for kind, section := range map[elementKind]Section{kindEdge: fields.route, kindCredential: fields.credential} {
				section.Filter().Insert(positions.draw(element{kind, node.ID, neighbour}.digest(&binding, 0), 8*len(section.Bits), maxK))
			}
		}
	}
	packet, _ := Insert(nil, testPacket, fields.marshal())
	result := overlay.carry([]shimmed{{gateway(0), gateway(1), packet}})
	if t.Logf("%d links crossed", len(result.crossed)); len(result.crossed) > 4*auditEvery*len(overlay.hops) || result.drops[DropLoop] == 0 {
		t.Fatalf("one packet crossed %d links; drops: %v", len(result.crossed), result.drops)
	}
}

// A forger may claim any size and k, and set as many bits as the hop allows, or more.
func TestGuessedCredentialsPassNoMoreOftenThanTheLimit(t *testing.T) {
	const trials = 12_000
	random := rand.New(rand.NewPCG(1, 2))
	for _, limit := range []float64{DefaultMaxForgery, 1.0 / 32} {
		passedAtAll := 0
		for _, words := range []int{1, 2, 5, 32, 255} {
			for k := minK; k <= maxK; k++ {
				allowed := int(math.Pow(limit, 1/float64(k))*float64(32*words) + 1e-9)
				expected := limit * trials
				passed := guess(random, limit, words, k, allowed, trials)
				if float64(passed) > expected+4*math.Sqrt(expected) {
					t.Errorf("limit %v, %d words, k=%d: %d of %d passed", limit, words, k, passed, trials)
				}
				if greedy := guess(random, limit, words, k, allowed+1, trials/10); greedy > 0 {
					t.Errorf("limit %v, %d words, k=%d: %d passed with one bit too many", limit, words, k, greedy)
				}
				passedAtAll += passed
			}
		}
		if passedAtAll == 0 {
			t.Errorf("limit %v: no guess passed, so the credential check was never reached", limit)
		}
	}
}

// guess sends random credential filters with that many bits set, and counts those that pass.
func guess(random *rand.Rand, limit float64, words, k, ones, trials int) (passed int) {
	hop := newLine().hops[gateway(1)]
	hop.MaxForgery = limit
	fields := shimFields{origin: gateway(0), stamp: testEpoch.stamp(), route: Section{K: minK, Bits: make([]byte, wordLen)}}
	flow, _ := ParseFlow(testPacket)
	var (
		context  flowContext
		decision Decision
	)
	context.set(&flow)
	fields.flowTag = context.tag()
	filter := bloom.New(32 * words)
	for trial := range trials {
		// Each candidate is a fresh draw, so one filter serves for all of them.
		if trial%candidates == 0 {
			clear(filter.Bytes())
			for _, position := range random.Perm(filter.Len())[:ones] {
				filter.Insert(bloom.Sparse{uint32(position)})
			}
		}
		fields.credential = Section{K: k, Candidate: trial % candidates, Bits: filter.Bytes()}
		packet, _ := Insert(nil, testPacket, fields.marshal())
		// The route filter is empty, so a dead end is as far as a good guess gets.
		if hop.Decide(&decision, packet, gateway(0), testTime) == DropDeadEnd {
			passed++
		}
	}
	return passed
}

func FuzzDecide(f *testing.F) {
	overlay := newLine()
	for _, packet := range [][]byte{testPacket, udpPacket("[fd18::1]:4000", "[ff05::7]:5000")} {
		for _, encoder := range []Encoder{{}, {Trail: true, Deletable: true}} {
			wire := overlay.originate(f, encoder, packet, testEpoch)[0].packet
			for cut := range len(wire) + 1 {
				f.Add(wire[:cut])
			}
		}
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		var decision Decision
		packet = bytes.Clone(packet)
		if overlay.hops[gateway(1)].Decide(&decision, packet, gateway(0), testTime) != Accept {
			return
		}
		stripped, _ := Strip(nil, packet)
		if flow, ok := ParseFlow(stripped); !ok || flow != decision.Flow {
			t.Fatalf("verified as %+v, but delivered as %+v", decision.Flow, flow)
		}
		if slices.Contains(decision.Forward, gateway(0)) {
			t.Fatal("sent back the way it came")
		}
	})
}
