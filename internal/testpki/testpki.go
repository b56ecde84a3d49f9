// Package testpki makes throwaway certificates for tests.
package testpki

import (
	"crypto/x509"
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
