package linkstate

import (
	"bytes"
	"crypto/ed25519"
	"net/netip"
	"testing"

	"github.com/ibfgw/ibfgw/gateway/internal/policy"
	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/testdocs"
)

func TestTheVectorsOfTheProtocol(t *testing.T) {
	key, run := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{4}, 32)), Run{ibfproto.IDOf("berlin"), 1}
	denial := policy.Policy{Rules: []policy.Rule{{Deny: true, Destination: netip.MustParsePrefix("239.9.0.0/16")}}}
	for name, got := range map[string]record{
		"terms record": signRecord(key, run, slotTerms, 2, marshal(Terms{KeyPeriodMS: 300_000, MaxForgery: 1.0 / 256, Policy: denial})),
		"links record": signRecord(key, run, slotLinks, 3, marshal([]Link{{ID: ibfproto.IDOf("frankfurt"), Instance: 2, Cost: 10}})),
		"groups record": signRecord(key, run, slotGroups+7, 4, marshal([]groupEntry{
			{Group: netip.MustParseAddr("232.1.2.3"), Sources: []netip.Addr{netip.MustParseAddr("198.18.0.2")}},
		})),
	} {
		if want := testdocs.Vector(t, name); !bytes.Equal(got, want) {
			t.Errorf("%s = %x, want %x", name, []byte(got), want)
		}
	}
}
