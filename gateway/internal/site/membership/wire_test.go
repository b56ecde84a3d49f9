package membership

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

var (
	linkLocal, group6 = netip.MustParseAddr("fe80::1"), netip.MustParseAddr("ff05::3")
	addressesEqual    = cmpopts.EquateComparable(netip.Addr{})
)

func TestQueriesSurviveTheWire(t *testing.T) {
	for from, query := range map[netip.Addr]Query{
		host(1):          {MaxResponse: 10 * time.Second, Robustness: 2, Interval: 125 * time.Second},
		host(2):          {Group: testGroup, Sources: sources("ab"), MaxResponse: 25600 * time.Millisecond, Suppress: true, Robustness: 7, Interval: 3584 * time.Second},
		linkLocal:        {Group: group6, Sources: []netip.Addr{linkLocal}, MaxResponse: 64 * time.Second, Robustness: 2, Interval: 2 * time.Second},
		host(3):          {MaxResponse: 10 * time.Second, Version: NoLeave},
		host(4):          {Group: testGroup, MaxResponse: time.Second, Version: NoSources},
		linkLocal.Next(): {Group: group6, MaxResponse: time.Second, Version: NoSources},
	} {
		got, sound := Parse(query.Marshal(from))
		if diff := cmp.Diff(Message{From: from, Query: &query}, got, addressesEqual); diff != "" || !sound {
			t.Errorf("sound: %v\n%s", sound, diff)
		}
	}
}

func TestTimeCodesAgreeWithGVisor(t *testing.T) {
	for code := range 256 {
		if got, want := decodeFloat(code, 4), header.IGMPv3MaximumResponseDelay(uint8(code)); time.Duration(got)*time.Second/10 != want || encodeFloat(got, 4) != code {
			t.Errorf("IGMP code %d: %d tenths, want %v", code, got, want)
		}
	}
	for code := range 1 << 16 {
		if got, want := decodeFloat(code, 12), header.MLDv2MaximumResponseDelay(uint16(code)); time.Duration(got)*time.Millisecond != want || encodeFloat(got, 12) != code {
			t.Fatalf("MLD code %d: %d ms, want %v", code, got, want)
		}
	}
}

func igmpReport() []byte {
	report := header.IGMPv3ReportSerializer{Records: []header.IGMPv3ReportGroupAddressRecordSerializer{
		{RecordType: 99, GroupAddress: tcpip.AddrFrom4(testGroup.As4())},
		{RecordType: header.IGMPv3ReportRecordBlockOldSources, GroupAddress: tcpip.AddrFrom4(testGroup.As4()), Sources: []tcpip.Address{tcpip.AddrFrom4(host('a').As4())}},
	}}
	body := make([]byte, report.Length())
	report.SerializeInto(body)
	body[2], body[3] = 0, 0
	return body
}

func mldReport() []byte {
	return slices.Concat([]byte{mldV2Report, 0, 0, 0, 0, 0, 0, 1, byte(ToExclude), 1, 0, 0}, group6.AsSlice(), []byte("aux."))
}

func TestReportsAreReadAndDamageIsNot(t *testing.T) {
	for _, test := range []struct {
		from netip.Addr
		body []byte
		want Record
	}{
		{host(2), igmpReport(), Record{Kind: Block, Group: testGroup, Sources: sources("a")}},
		{linkLocal, mldReport(), Record{Kind: ToExclude, Group: group6}},
	} {
		packet := envelop(test.from, test.want.Group, slices.Clone(test.body))
		got, sound := Parse(packet)
		if diff := cmp.Diff([]Record{test.want}, got.Records, addressesEqual); diff != "" || !sound {
			t.Errorf("sound: %v\n%s", sound, diff)
		}
		packet[len(packet)-1]++
		if _, sound := Parse(packet); sound {
			t.Errorf("from %v: a wrong checksum passed", test.from)
		}
		for cut := 4; cut < len(test.body); cut++ {
			if _, sound := Parse(envelop(test.from, test.want.Group, slices.Clone(test.body[:cut]))); sound {
				t.Errorf("from %v: the first %d bytes passed", test.from, cut)
			}
		}
	}
	if _, sound := Parse(envelop(netip.MustParseAddr("fd00::1"), group6, mldReport())); sound {
		t.Error("MLD from beyond the link passed")
	}
}

// Hosts ignore it. A router that heeded it would take their silence for a leave.
func TestAnMLDQueryFromNoAddressIsIgnored(t *testing.T) {
	query := Query{Group: group6}
	if _, sound := Parse(query.Marshal(netip.IPv6Unspecified())); sound {
		t.Error("a query from the unspecified address passed")
	}
}

func TestMLDNeedsTheRouterAlert(t *testing.T) {
	for name, packet := range map[string][]byte{"query": Query{}.Marshal(linkLocal), "report": envelop(linkLocal, group6, mldReport())} {
		const padN = 1
		packet[header.IPv6MinimumSize+2] = padN
		if _, sound := Parse(packet); sound {
			t.Errorf("a %s with none passed", name)
		}
	}
}

// FuzzRouter gives each input a good checksum, so that the fuzzer gets past it.
func FuzzRouter(f *testing.F) {
	f.Add(true, igmpReport())
	f.Add(false, mldReport())
	f.Add(true, Query{Group: testGroup, Sources: sources("a")}.Marshal(host(0))[24:])
	f.Add(false, Query{}.Marshal(linkLocal)[48:])
	f.Fuzz(func(t *testing.T, is4 bool, body []byte) {
		Parse(body)
		if len(body) < 4 || len(body) > 60_000 {
			return
		}
		from, to := linkLocal, group6
		if is4 {
			from, to = host(1), testGroup
		}
		message, sound := Parse(envelop(from, to, slices.Concat(body[:2], []byte{0, 0}, body[4:])))
		if !sound {
			return
		}
		b := newBench(from.Next())
		b.Receive(message, b.now)
		b.Receive(message, b.now)
		// No message can set a timer of more than seven times nine hours.
		if b.Advance(b.now.Add(70 * time.Hour)); len(b.groups)+len(b.added)+b.sources > 0 || !b.querying() {
			t.Fatalf("%+v has a lasting effect", message)
		}
	})
}
