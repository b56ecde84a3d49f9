package pim

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/ibfgw/ibfgw/gateway/internal/rawip"
)

var ip = netip.MustParseAddr

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		panic(err)
	}
	return b
}

func wrap(from netip.Addr, body []byte) []byte {
	return rawip.Header{From: from, To: allRouters(from), Protocol: Protocol, HopLimit: 1}.Wrap(body)
}

// Messages in the layout of section 4.9, without their checksums.
const (
	hello4 = `2000 0000  0001 0002 0069  0002 0004 01f4 09c4  0013 0004 00000001  0014 0004 deadbeef
		0018 0018 0100 0a000009 0200 fe800000000000000000000000000002`
	hello6 = `2000 0000  0018 0012 0200 fd000000000000000000000000000009`
	join4  = `2300 0000  0100 0a000001  00 03 00d2
		0100 0020 e8010101  0002 0001  0100 0420 c0000201  0100 0418 c0000200  0100 0420 c0000202
		0100 0020 ef010101  0001 0002  0100 0720 0a0000fe  0100 0520 c0000203  0100 0720 0a0000fe
		0100 0008 e8000000  0001 0000  0100 0420 c0000204`
	join6 = `2300 0000  0200 fe800000000000000000000000000001  00 01 ffff
		0200 0080 ff3e0000000000000000000000000001  0001 0000  0200 0480 20010db8000000000000000000000001`
)

var from4, from6 = ip("10.0.0.2"), ip("fe80::2")

func TestMessagesAreReadAndDamageIsNot(t *testing.T) {
	for body, want := range map[string]Message{
		hello4: {From: from4, Hello: &Hello{105 * time.Second, 0xdeadbeef, []netip.Addr{ip("10.0.0.9")}}},
		hello6: {From: from6, Hello: &Hello{HoldTime: helloHold, Addresses: []netip.Addr{ip("fd00::9")}}},
		join4: {From: from4, JoinPrune: &JoinPrune{
			Upstream: ip("10.0.0.1"), HoldTime: 210 * time.Second, SharedTrees: []netip.Addr{ip("239.1.1.1")},
			Joins: []Channel{{ip("192.0.2.1"), ip("232.1.1.1")}}, Prunes: []Channel{{ip("192.0.2.2"), ip("232.1.1.1")}},
		}},
		join6: {From: from6, JoinPrune: &JoinPrune{Upstream: ip("fe80::1"), HoldTime: forever, Joins: []Channel{{ip("2001:db8::1"), ip("ff3e::1")}}}},
	} {
		packet := wrap(want.From, unhex(body))
		got, sound := Parse(packet)
		if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{})); diff != "" || !sound {
			t.Errorf("sound: %v\n%s", sound, diff)
		}
		packet[len(packet)-1]++
		short := unhex(body)
		for _, damaged := range [][]byte{packet, wrap(want.From, short[:len(short)-1])} {
			if _, sound := Parse(damaged); sound {
				t.Errorf("%x is sound", damaged)
			}
		}
	}
}

func TestWhatIsNotForUsIsLeftUnread(t *testing.T) {
	for name, test := range map[string]struct {
		packet []byte
		sound  bool
	}{
		"an assert":            {wrap(from4, unhex("2500 0000 0100")), true},
		"another version":      {wrap(from4, unhex("1000 0000")), true},
		"from beyond the link": {rawip.Header{From: from4, To: ip("232.1.1.1"), Protocol: Protocol}.Wrap(unhex(join4)), true},
		"the other family":     {wrap(from4, unhex(join6)), false},
		"a short hold time":    {wrap(from4, unhex("2000 0000 0001 0001 69")), false},
	} {
		if got, sound := Parse(test.packet); sound != test.sound || sound && (got.Hello != nil || got.JoinPrune != nil) {
			t.Errorf("%s is read as %+v, sound: %v", name, got, sound)
		}
	}
}

func TestOurHelloOnTheWire(t *testing.T) {
	const options = "0001 0002 0069  0013 0004 00000000  0014 0004 00000007"
	for want, got := range map[string][]byte{
		"45c0002e 00000000 0167 ce9a 0a000002 e000000d  2000 df5d" + options: Hello{helloHold, 7, nil}.Marshal(from4),
		"60000000 0030 67 01 fe800000000000000000000000000002 ff02000000000000000000000000000d  2000 e1ff" + options +
			"0018 0012 0200 fd000000000000000000000000000009": Hello{helloHold, 7, []netip.Addr{ip("fd00::9")}}.Marshal(from6),
	} {
		if !bytes.Equal(got, unhex(want)) {
			t.Errorf("%x, want %s", got, want)
		}
	}
}

func FuzzRouter(f *testing.F) {
	for body, from := range map[string]netip.Addr{hello4: from4, hello6: from6, join4: from4, join6: from6} {
		f.Add(from.Is4(), unhex(body)[0], unhex(body)[4:])
	}
	f.Fuzz(func(t *testing.T, is4 bool, kind byte, rest []byte) {
		b := newBench(families[map[bool]int{false: 1}[is4]])
		message, sound := Parse(wrap(b.first, append([]byte{kind, 0, 0, 0}, rest[:min(len(rest), 9000)]...)))
		if !sound {
			return
		}
		b.hello(b.first, helloHold)
		b.Receive(message, false, b.now)
		for group := range b.groups {
			if !group.IsMulticast() || group.Is4() != is4 || b.wanted[group] == 0 {
				t.Fatalf("%v is joined, and %d sources of it were told", group, b.wanted[group])
			}
		}
		if b.Advance(b.now.AddDate(200, 0, 0)); b.channels != 0 || len(b.groups)+len(b.neighbours) > 0 {
			t.Fatalf("%d channels of %d groups, and %d neighbours never lapse", b.channels, len(b.groups), len(b.neighbours))
		}
	})
}
