package pki_test

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"math/big"
	"net"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

func expectVerdict(t *testing.T, trust *pki.Trust, refusal string, chain ...*x509.Certificate) {
	t.Helper()
	var ders [][]byte
	for _, certificate := range chain {
		ders = append(ders, certificate.Raw)
	}
	if _, err := trust.Verify(ders, time.Now()); (err == nil) != (refusal == "") || err != nil && !strings.Contains(err.Error(), refusal) {
		t.Errorf("%s: got %v, want %q", chain[0].Subject.CommonName, err, refusal)
	}
}

func claiming(name, address, network, grant string) pki.Claims {
	return pki.Claims{Name: name, Addresses: testpki.Prefixes(address), Networks: testpki.Prefixes(strings.Fields(network)...), Grants: testpki.Prefixes(strings.Fields(grant)...)}
}

func TestADomainsRootIsBelievedOnlyForItsNamesAndRanges(t *testing.T) {
	own, acme := testpki.New(t), testpki.New(t)
	below := testpki.NewFrom(t, acme, x509.Certificate{})
	trust := pki.NewTrust([]*x509.Certificate{own.Certificate}, nil, pki.Domain{
		Roots: []*x509.Certificate{acme.Certificate}, Names: []string{"*.acme", "hq"}, Ranges: testpki.Prefixes("198.18.1.0/24", "10.1.0.0/16", "fd18:1::/32"),
	})
	end := time.Now().Add(time.Hour)
	for _, test := range []struct {
		claims  pki.Claims
		refusal string
	}{
		{claiming("a.b.acme", "198.18.1.1/16", "10.1.0.0/16 fd18:1::/48", "10.1.2.0/24"), ""},
		{claiming("hq", "fd18:1::1/16", "", ""), ""},
		{claiming("acme", "198.18.1.1/24", "", ""), "claims the name acme,"},
		{claiming("a.acme.org", "198.18.1.1/24", "", ""), "claims the name a.acme.org,"},
		{claiming("hq2", "198.18.1.1/24", "", ""), "claims the name hq2,"},
		{claiming("a.acme", "198.18.0.1/16", "", ""), "claims the address 198.18.0.1/16,"},
		{claiming("a.acme", "198.18.1.1/24", "10.1.0.0/24 10.0.0.0/15", ""), "claims the network 10.0.0.0/15,"},
		{claiming("a.acme", "198.18.1.1/24", "", "0.0.0.0/0"), "claims the source 0.0.0.0/0,"},
	} {
		expectVerdict(t, trust, test.refusal, acme.Until(end, test.claims).Certificate)
		expectVerdict(t, trust, test.refusal, below.Until(end, test.claims).Certificate, below.Certificate)
		expectVerdict(t, trust, "", own.Until(end, test.claims).Certificate)
	}
}

func TestNameConstraintsApplyToTheClaims(t *testing.T) {
	network := func(text string) []*net.IPNet { _, n, _ := net.ParseCIDR(text); return []*net.IPNet{n} }
	constrained := testpki.NewFrom(t, nil, x509.Certificate{PermittedDNSDomains: []string{"acme"}, PermittedIPRanges: network("10.0.0.0/8"), ExcludedIPRanges: network("10.9.0.0/16")})
	hostsOnly := testpki.NewFrom(t, nil, x509.Certificate{PermittedURIDomains: []string{"acme.example"}})
	key := constrained.Gateway("rome.acme", "10.0.0.1/24").Key
	// Our own command refuses to issue these, and another tool would not.
	issue := func(ca *testpki.CA, name string, claims ...string) *x509.Certificate {
		template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}
		for _, claim := range claims {
			template.URIs = append(template.URIs, &url.URL{Scheme: "ibfgw", Opaque: "v1:" + claim})
		}
		template.Subject.CommonName = name
		der, err := x509.CreateCertificate(rand.Reader, template, ca.Certificate, key.Public(), ca.Key)
		certificate, parseErr := x509.ParseCertificate(der)
		if err = errors.Join(err, parseErr); err != nil {
			t.Fatal(err)
		}
		return certificate
	}
	expectVerdict(t, constrained.Trust(), "", issue(constrained, "rome.acme", "address:10.0.0.1/24", "network:10.1.0.0/16"))
	expectVerdict(t, constrained.Trust(), "the name notacme, which the name constraints", issue(constrained, "notacme", "address:10.0.0.1/24"))
	expectVerdict(t, constrained.Trust(), "the address 198.18.0.1/24, which", issue(constrained, "rome.acme", "address:198.18.0.1/24"))
	expectVerdict(t, constrained.Trust(), "the network 10.8.0.0/15, which", issue(constrained, "rome.acme", "network:10.8.0.0/15"))
	expectVerdict(t, hostsOnly.Trust(), "name constraints permit only URIs", issue(hostsOnly, "rome", "address:10.0.0.1/24"))
	if _, err := constrained.Issue(claiming("rome", "10.0.0.1/24", "", ""), time.Now().Add(time.Hour)); err == nil {
		t.Error("a certificate was issued that nobody would accept")
	}
}

func TestABlockedCertificateHasNoOtherEncodingAndItsKeyNoOtherCertificate(t *testing.T) {
	ca := testpki.NewFrom(t, nil, x509.Certificate{})
	rome := ca.Gateway("rome", "198.18.0.1/24")
	twin := ca.Twin(rome.Certificate)
	reissued, err := ca.Certify(rome.Claims, rome.Key.Public(), time.Now().Add(time.Hour))
	if err != nil {
		t.Fatal(err)
	}
	expectVerdict(t, ca.Trust(), "", twin)
	expectVerdict(t, ca.Trust(pki.FingerprintOf(twin)), "is blocked", rome.Certificate)
	expectVerdict(t, ca.Trust(pki.KeyFingerprintOf(rome.Certificate)), "is blocked", reissued)

	trust, reloaded, unblocked := ca.Trust(pki.FingerprintOf(rome.Certificate)), ca.Trust(pki.FingerprintOf(rome.Certificate)), ca.Trust(pki.Fingerprint{1})
	expectVerdict(t, trust, "is blocked", twin)
	reloaded.Succeed(trust)
	unblocked.Succeed(trust)
	expectVerdict(t, reloaded, "is blocked", reissued)
	expectVerdict(t, unblocked, "", reissued)
	expectVerdict(t, trust, "", ca.Gateway("rome", "198.18.0.1/24").Certificate)

	var outer asn1.RawValue
	if _, err := asn1.Unmarshal(rome.Certificate.Raw, &outer); err != nil {
		t.Fatal(err)
	}
	padded, _ := asn1.Marshal(asn1.RawValue{Tag: asn1.TagSequence, IsCompound: true, Bytes: slices.Concat(outer.Bytes, asn1.NullBytes)})
	if _, err := ca.Trust(pki.FingerprintOf(rome.Certificate)).Verify([][]byte{padded}, time.Now()); err == nil {
		t.Error("two bytes after the signature have unblocked it")
	}
}

func TestAListRevokesOnlyItsOwnCAsCertificatesAndTheNewestCounts(t *testing.T) {
	own, other, unknown := testpki.New(t), testpki.NewFrom(t, nil, x509.Certificate{}), testpki.New(t)
	below := testpki.NewFrom(t, own, x509.Certificate{})
	rome, oslo, bern := own.Gateway("rome", "198.18.0.1/24").Certificate, below.Gateway("oslo", "198.18.0.2/24").Certificate, below.Gateway("bern", "198.18.0.3/24").Certificate
	lists := new(pki.Revocations)
	trust := pki.NewTrust([]*x509.Certificate{own.Certificate, other.Certificate}, nil).Heeding(lists)
	add := func(list *pki.List, wantNews bool, chain ...[]byte) {
		t.Helper()
		revocation, err := trust.AuthenticateDER(list.Raw, chain, time.Now())
		if err != nil {
			t.Fatal(err)
		}
		if _, news, err := lists.Add(revocation); err != nil || news != wantNews {
			t.Errorf("list %v is news: %v, %v", list.Number, news, err)
		}
	}
	if _, err := other.Revoke(nil, rome); err == nil {
		t.Error("a CA has listed another's certificate")
	}
	add(other.List(&pki.List{Number: big.NewInt(99), Entries: []x509.RevocationListEntry{{SerialNumber: rome.SerialNumber, RevocationTime: time.Now()}}}), true)
	expectVerdict(t, trust, "", rome)
	for _, stranger := range []*pki.List{unknown.List(nil), below.List(nil)} {
		if _, err := trust.AuthenticateDER(stranger.Raw, [][]byte{unknown.Certificate.Raw}, time.Now()); !errors.Is(err, pki.ErrUnknownIssuer) {
			t.Errorf("a stranger's list: %v", err)
		}
	}

	first := own.List(nil)
	second := own.List(first, rome)
	add(second, true)
	add(first, false)
	add(second, false)
	expectVerdict(t, trust, "is revoked", rome)

	add(below.List(nil, oslo), true, below.Certificate.Raw)
	expectVerdict(t, trust, "is revoked", oslo, below.Certificate)
	expectVerdict(t, trust, "", bern, below.Certificate)
	add(own.List(second, below.Certificate), true)
	expectVerdict(t, trust, "is revoked", bern, below.Certificate)
}

func FuzzList(f *testing.F) {
	ca := testpki.New(f)
	genuine := ca.List(nil, ca.Gateway("rome", "198.18.0.1/24").Certificate)
	f.Add(genuine.Raw)
	f.Fuzz(func(t *testing.T, der []byte) {
		if list, err := ca.Trust().AuthenticateDER(der, nil, time.Now()); err == nil && (list.Number.Int64() != 1 || len(list.Entries) != 1) {
			t.Fatalf("a list that the CA never signed is taken: %+v", list.List)
		}
	})
}
