package ibfproto

import (
	"bytes"
	"crypto/ecdh"
	"slices"
	"testing"

	"github.com/ibfgw/ibfgw/internal/testdocs"
)

// These are the golden shims too: every later release must treat them as this one does.
func TestTheVectorsOfTheProtocol(t *testing.T) {
	expect := func(name string, got []byte) {
		t.Helper()
		if want := testdocs.Vector(t, name); !bytes.Equal(got, want) {
			t.Errorf("%s = %x, want %x", name, got, want)
		}
	}
	berlin, frankfurt, paris := IDOf("berlin"), IDOf("frankfurt"), IDOf("paris")
	expect("id berlin", new(berlin.Bytes())[:])
	private := func(fill byte) *ecdh.PrivateKey {
		key, _ := ecdh.X25519().NewPrivateKey(bytes.Repeat([]byte{fill}, 32))
		return key
	}
	hop := func(id GatewayID, key byte, neighbours ...GatewayID) *Hop {
		pair, err := AgreePairKey(private(key), private(1).PublicKey())
		if err != nil {
			t.Fatal(err)
		}
		return &Hop{Self: id, Neighbours: neighbours, Origins: map[GatewayID]*Origin{berlin: {Key: pair, Sources: testSource}}}
	}
	transit, member := hop(frankfurt, 2, berlin, paris), hop(paris, 3, frankfurt)
	pair := transit.Origins[berlin].Key
	expect("secret frankfurt", pair.secret)
	expect("period key frankfurt", new(pair.derive(berlin, frankfurt, testEpoch))[:])

	for _, family := range []string{"v4", "v6"} {
		var d Decision
		wire := testdocs.Vector(t, family+" to frankfurt")
		if drop := transit.Decide(&d, wire, berlin, testTime); drop != Accept || d.Deliver || !slices.Equal(d.Forward, []GatewayID{paris}) {
			t.Fatalf("%s at frankfurt: %q, %+v", family, drop, d)
		}
		expect(family+" context", d.context.bytes())
		expect(family+" to paris", wire)
		if drop := member.Decide(&d, wire, frankfurt, testTime); drop != Accept || !d.Deliver {
			t.Fatalf("%s at paris: %q, %+v", family, drop, d)
		}
		stripped, _ := Strip(nil, wire)
		expect(family+" packet", stripped)
	}
}
