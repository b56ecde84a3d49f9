package pki

import (
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"
)

// maxChain is a gateway's certificate and up to three intermediate CAs.
const maxChain = 4

// Trust decides which certificates belong to the overlay.
type Trust struct {
	roots   *x509.CertPool
	blocked []Fingerprint
}

// NewTrust returns the trust in certificates that lead to one of the roots, save the blocked ones.
func NewTrust(roots []*x509.Certificate, blocked []Fingerprint) *Trust {
	trust := &Trust{roots: x509.NewCertPool(), blocked: blocked}
	for _, root := range roots {
		trust.roots.AddCert(root)
	}
	return trust
}

// Verified is an identity that was found trustworthy.
type Verified struct {
	*Identity
	Chain [][]byte // as presented, for verifying again when the trust changes
	// Expires is when the first certificate of the chain runs out.
	Expires time.Time
}

// Verify checks a DER chain, the gateway's own certificate first. Its errors name the cure.
func (t *Trust) Verify(chain [][]byte, now time.Time) (*Verified, error) {
	if len(chain) == 0 || len(chain) > maxChain {
		return nil, fmt.Errorf("a chain of %d certificates; a gateway needs 1 to %d", len(chain), maxChain)
	}
	options := x509.VerifyOptions{
		Roots: t.roots, Intermediates: x509.NewCertPool(), CurrentTime: now,
		KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth},
	}
	var leaf *x509.Certificate
	for i, der := range chain {
		certificate, err := x509.ParseCertificate(der)
		switch {
		case err != nil:
			return nil, fmt.Errorf("unreadable certificate: %w", err)
		case i == 0:
			leaf = certificate
		default:
			options.Intermediates.AddCert(certificate)
		}
	}
	identity, err := identityOf(leaf)
	if err != nil {
		return nil, fmt.Errorf("unusable certificate: %w", err)
	}
	paths, err := leaf.Verify(options)
	if err != nil {
		return nil, fmt.Errorf("the certificate of %s %s", identity.Name, explain(err, now))
	}
	paths = slices.DeleteFunc(paths, func(path []*x509.Certificate) bool { return slices.ContainsFunc(path, t.blocks) })
	if len(paths) == 0 {
		return nil, fmt.Errorf("the certificate of %s is blocked by policy.blocked; issue a new one, or unblock it", identity.Name)
	}
	verified := &Verified{Identity: identity, Chain: chain}
	for _, path := range paths {
		first := slices.MinFunc(path, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) })
		if first.NotAfter.After(verified.Expires) {
			verified.Expires = first.NotAfter
		}
	}
	return verified, nil
}

func (t *Trust) blocks(certificate *x509.Certificate) bool {
	return slices.Contains(t.blocked, FingerprintOf(certificate))
}

func explain(err error, now time.Time) string {
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		whose := ""
		if invalid.Cert.IsCA {
			whose = "has a CA that "
		}
		if now.Before(invalid.Cert.NotBefore) {
			return whose + "is not valid until " + invalid.Cert.NotBefore.Format(time.RFC3339) + "; check this host's clock"
		}
		return whose + "expired on " + invalid.Cert.NotAfter.Format(time.RFC3339) + "; issue a new one"
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return "is signed by an unknown authority; issue it from the overlay's CA, or add its CA to the ca file"
	}
	return "is not valid: " + err.Error()
}
