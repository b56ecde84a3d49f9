// Package testpki makes throwaway certificates for tests.
package testpki

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"math/big"
	"net/netip"
	"testing"
	"time"

	"github.com/ibfgw/ibfgw/internal/pki"
)

// CA is an authority whose failures fail the test.
type CA struct {
	*pki.Authority
	tb testing.TB
}

// New returns a fresh CA.
func New(tb testing.TB) *CA {
	tb.Helper()
	authority, err := pki.NewAuthority(time.Now().Add(pki.DefaultCALifetime))
	if err != nil {
		tb.Fatal(err)
	}
	return &CA{Authority: authority, tb: tb}
}

// NewFrom returns a CA with an ECDSA key, as other tools make them. With no parent it is a root.
func NewFrom(tb testing.TB, parent *CA, template x509.Certificate) *CA {
	tb.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), nil)
	must(tb, err)
	template.Subject.CommonName, template.IsCA, template.BasicConstraintsValid, template.KeyUsage = "test CA "+rand.Text()[:8], true, true, x509.KeyUsageCertSign
	template.NotBefore, template.NotAfter = time.Now().Add(-48*time.Hour), time.Now().Add(pki.DefaultCALifetime)
	issuer := &pki.Authority{Certificate: &template, Key: key}
	if parent != nil {
		issuer = parent.Authority
	}
	der, err := x509.CreateCertificate(rand.Reader, &template, issuer.Certificate, key.Public(), issuer.Key)
	must(tb, err)
	certificate, err := x509.ParseCertificate(der)
	must(tb, err)
	return &CA{Authority: &pki.Authority{Certificate: certificate, Key: key}, tb: tb}
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// Twin returns the second valid encoding of a certificate that a CA from NewFrom has issued.
func (c *CA) Twin(certificate *x509.Certificate) *x509.Certificate {
	c.tb.Helper()
	var signature struct{ R, S *big.Int }
	_, err := asn1.Unmarshal(certificate.Signature, &signature)
	must(c.tb, err)
	signature.S.Sub(elliptic.P256().Params().N, signature.S)
	mirrored, err := asn1.Marshal(signature)
	must(c.tb, err)
	der, err := asn1.Marshal(struct {
		Content   asn1.RawValue
		Algorithm pkix.AlgorithmIdentifier
		Signature asn1.BitString
	}{
		asn1.RawValue{FullBytes: certificate.RawTBSCertificate}, pkix.AlgorithmIdentifier{Algorithm: asn1.ObjectIdentifier{1, 2, 840, 10045, 4, 3, 2}},
		asn1.BitString{Bytes: mirrored, BitLength: 8 * len(mirrored)},
	})
	must(c.tb, err)
	twin, err := x509.ParseCertificate(der)
	must(c.tb, errors.Join(err, twin.CheckSignatureFrom(c.Certificate)))
	return twin
}

// List returns the successor of a list, or with nil the first.
func (c *CA) List(former *pki.List, revoked ...*x509.Certificate) *pki.List {
	c.tb.Helper()
	list, err := c.Revoke(former, revoked...)
	must(c.tb, err)
	return list
}

// Trust returns the trust in this CA alone.
func (c *CA) Trust(blocked ...pki.Fingerprint) *pki.Trust {
	return pki.NewTrust([]*x509.Certificate{c.Certificate}, blocked)
}

// Gateway issues a certificate with the default lifetime.
func (c *CA) Gateway(name string, addresses ...string) *pki.Credential {
	c.tb.Helper()
	return c.Until(time.Now().Add(pki.DefaultLifetime), pki.Claims{Name: name, Addresses: Prefixes(addresses...)})
}

// Until issues a certificate that ends at that time, which may be past.
func (c *CA) Until(notAfter time.Time, claims pki.Claims) *pki.Credential {
	c.tb.Helper()
	credential, err := c.Issue(claims, notAfter)
	if err != nil {
		c.tb.Fatal(err)
	}
	return credential
}

// Save writes the CA's files and the credential's into a new folder.
func (c *CA) Save(credential *pki.Credential) pki.Directory {
	c.tb.Helper()
	dir := pki.Directory(c.tb.TempDir())
	if err := dir.Save(pki.AuthorityName, c.Certificate, c.Key); err != nil {
		c.tb.Fatal(err)
	}
	if err := dir.Save(credential.Name, credential.Certificate, credential.Key); err != nil {
		c.tb.Fatal(err)
	}
	return dir
}

// Prefixes parses literals.
func Prefixes(texts ...string) (prefixes []netip.Prefix) {
	for _, text := range texts {
		prefixes = append(prefixes, netip.MustParsePrefix(text))
	}
	return prefixes
}
