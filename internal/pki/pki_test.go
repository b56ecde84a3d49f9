package pki_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/ibfgw/ibfgw/internal/pki"
	"github.com/ibfgw/ibfgw/internal/testpki"
)

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want an error with %q", err, part)
	}
}

func TestVerifySaysWhyItRefuses(t *testing.T) {
	ca, now := testpki.New(t), time.Now()
	good := ca.Gateway("berlin", "198.18.0.1/24")
	if _, err := ca.Trust().Verify(good.Chain, now); err != nil {
		t.Fatal(err)
	}
	for want, chain := range map[string][][]byte{
		"unknown authority":  testpki.New(t).Gateway("berlin").Chain,
		"expired on":         ca.Until(now.Add(-time.Minute), pki.Claims{Name: "berlin"}).Chain,
		"a CA's certificate": {ca.Certificate.Raw},
		"unreadable":         {{1, 2, 3}},
		"chain of 0":         nil,
	} {
		_, err := ca.Trust().Verify(chain, now)
		wantError(t, err, want)
	}
	_, err := ca.Trust().Verify(good.Chain, now.Add(-48*time.Hour))
	wantError(t, err, "check this host's clock")
	_, err = ca.Trust(pki.FingerprintOf(good.Certificate)).Verify(good.Chain, now)
	wantError(t, err, "blocked")
}

func TestClaimsAreChecked(t *testing.T) {
	for want, claims := range map[string]pki.Claims{
		`"../x" is no gateway name`:     {Name: "../x"},
		`"a\x1b[2J" is no gateway name`: {Name: "a\x1b[2J"},
		"not a plain unicast":           {Name: "a", Addresses: testpki.Prefixes("239.1.1.1/8")},
		"write 10.1.0.0/16":             {Name: "a", Networks: testpki.Prefixes("10.1.2.3/16")},
		"overlaps multicast":            {Name: "a", Networks: testpki.Prefixes("0.0.0.0/0")},
		"write 203.0.113.0/24":          {Name: "a", Grants: testpki.Prefixes("203.0.113.7/24")},
		"232.1.1.1/32 holds no plain":   {Name: "a", Grants: testpki.Prefixes("232.1.1.1/32")},
		"ff3e::/16 holds no plain":      {Name: "a", Grants: testpki.Prefixes("ff3e::/16")},
		"use shorter prefixes":          {Name: "a", Grants: slices.Repeat(testpki.Prefixes("10.0.0.0/8"), 10_000)},
	} {
		wantError(t, claims.Check(), want)
	}
	_, err := testpki.New(t).Issue(pki.Claims{Name: "a", Addresses: testpki.Prefixes("10.1.0.0/16")}, time.Now().Add(time.Hour))
	wantError(t, err, "use 10.1.0.1/16")
}

func TestGrantsSurviveACertificateAndOwnNothing(t *testing.T) {
	ca, grants := testpki.New(t), testpki.Prefixes("0.0.0.0/0", "::/0", "203.0.113.7/32")
	got, err := ca.Trust().Verify(ca.Until(time.Now().Add(time.Hour), pki.Claims{Name: "a", Grants: grants}).Chain, time.Now())
	if err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(got.Grants, grants) || len(got.Sources()) > 0 {
		t.Errorf("the claims are %+v", got.Claims)
	}
}

// Another CA's software issues ECDSA keys, and may add names that we do not know.
func TestForeignCertificates(t *testing.T) {
	ca := testpki.New(t)
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	issue := func(uris ...string) (*pki.Credential, error) {
		template := &x509.Certificate{Subject: pkix.Name{CommonName: "paris"}, NotAfter: time.Now().Add(time.Hour)}
		for _, text := range uris {
			uri, _ := url.Parse(text)
			template.URIs = append(template.URIs, uri)
		}
		der, err := x509.CreateCertificate(rand.Reader, template, ca.Certificate, key.Public(), ca.Key)
		if err != nil {
			t.Fatal(err)
		}
		certificate, _ := x509.ParseCertificate(der)
		return pki.NewCredential([]*x509.Certificate{certificate}, key)
	}

	for claim, want := range map[string]string{"anything": "is no prefix", "224.0.0.0/4": "holds no plain"} {
		_, err = issue("ibfgw:v1:source:" + claim)
		wantError(t, err, want)
	}
	credential, err := issue("spiffe://example/paris", "ibfgw:v1:colour:blue", "ibfgw:v1:address:fd18::2/64")
	if err != nil || len(credential.Sources()) != 1 || credential.Sources()[0].String() != "fd18::2/128" {
		t.Fatalf("got %v, %v", credential, err)
	}
	signature, err := credential.Sign([]byte("record"))
	if err != nil || credential.CheckSignature([]byte("record"), signature) != nil || credential.CheckSignature([]byte("forged"), signature) == nil {
		t.Errorf("signatures do not tell the record from a forgery (%v)", err)
	}
	_, err = issue("ibfgw:v2:address:fd18::2/64")
	wantError(t, err, `format version "v2"`)
}

func TestDirectoryKeepsKeysPrivateAndOverwritesNothing(t *testing.T) {
	ca := testpki.New(t)
	dir := ca.Save(ca.Gateway("berlin"))
	if info, err := os.Stat(dir.Key("berlin")); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the key: %v, %v", info.Mode(), err)
	}
	if err := os.Remove(dir.Key("berlin")); err != nil {
		t.Fatal(err)
	}
	wantError(t, dir.Save("berlin", ca.Certificate, ca.Key), "berlin.crt exists already")
	if _, err := os.Stat(dir.Key("berlin")); err == nil {
		t.Error("half a pair was left behind")
	}
}

func TestPEMAsPeopleSaveIt(t *testing.T) {
	ca := testpki.New(t)
	path := ca.Save(ca.Gateway("berlin")).Certificate("ca")
	clean, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(clean)
	read := func(content []byte) ([]*x509.Certificate, error) {
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		return pki.ReadCertificates(path)
	}
	for name, content := range map[string][]byte{
		"mark":       append([]byte("\ufeff"), clean...),
		"UTF-16":     utf16,
		"CRLF":       bytes.ReplaceAll(clean, []byte("\n"), []byte("\r\n")),
		"indented":   bytes.ReplaceAll(clean, []byte("\n"), []byte("\n    ")),
		"stray text": []byte("Here is the CA: " + strings.TrimSpace(string(clean)) + " Gr\xfc\xdfe"),
	} {
		if got, err := read(content); err != nil || len(got) != 1 || !got[0].Equal(ca.Certificate) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if got, err := read(append(bytes.TrimSpace(bytes.Clone(clean)), clean...)); len(got) != 2 {
		t.Errorf("two files joined with no newline: %d certificates, %v", len(got), err)
	}
	_, err = read(append(bytes.Clone(clean[:100]), clean...))
	wantError(t, err, "cut short or damaged")
}
