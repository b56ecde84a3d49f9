package pki

import (
	"cmp"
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
	own, all []*x509.Certificate // roots: those that may issue anything, and those of the domains too
	roots    *x509.CertPool
	domains  []Domain
	blocked  *blocklist
	revoked  *Revocations // nil if none are heeded
}

// NewTrust returns the trust in certificates that lead to one of our own roots, or keep within
// their domain, save the blocked ones.
func NewTrust(own []*x509.Certificate, blocked []Fingerprint, domains ...Domain) *Trust {
	all := slices.Clone(own)
	for _, domain := range domains {
		all = append(all, domain.Roots...)
	}
	return &Trust{own: own, all: all, roots: poolOf(all), domains: domains, blocked: &blocklist{entries: blocked, keys: map[Fingerprint]Fingerprint{}}}
}

func poolOf(certificates []*x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, certificate := range certificates {
		pool.AddCert(certificate)
	}
	return pool
}

// Heeding returns a copy that refuses what the lists name, now or later.
func (t Trust) Heeding(lists *Revocations) *Trust {
	t.revoked = lists
	return &t
}

// Succeed keeps blocked the keys that the former trust found in certificates which are still blocked.
func (t *Trust) Succeed(former *Trust) { t.blocked.inherit(former.blocked) }

// Verified is an identity that was found trustworthy.
type Verified struct {
	*Identity
	Chain [][]byte // as presented, for verifying again when the trust changes
	// Expires is when the first certificate of the chain runs out.
	Expires time.Time
	// Domain is nil under our own roots.
	Domain *Domain
}

// ErrRevoked means that a CA has taken back a certificate.
var ErrRevoked = errors.New("is revoked; issue a new one, with a new key")

func parseChain(chain [][]byte) (certificates []*x509.Certificate, err error) {
	if len(chain) > maxChain {
		return nil, fmt.Errorf("a chain of %d certificates; a gateway needs 1 to %d", len(chain), maxChain)
	}
	for _, der := range chain {
		certificate, err := x509.ParseCertificate(der)
		if err != nil {
			return nil, fmt.Errorf("unreadable certificate: %w", err)
		}
		if !isCanonical(certificate) {
			return nil, errors.New("a certificate is not encoded as its CA signed it; use the file that was issued")
		}
		certificates = append(certificates, certificate)
	}
	return certificates, nil
}

// Verify checks a DER chain, the gateway's own certificate first. Its errors name the cure.
func (t *Trust) Verify(chain [][]byte, now time.Time) (*Verified, error) {
	certificates, err := parseChain(chain)
	if err != nil || len(chain) == 0 {
		return nil, cmp.Or(err, fmt.Errorf("a chain of 0 certificates; a gateway needs 1 to %d", maxChain))
	}
	identity, err := IdentityOf(certificates[0])
	if err != nil {
		return nil, fmt.Errorf("unusable certificate: %w", err)
	}
	paths, err := withoutClaims(certificates[0]).Verify(x509.VerifyOptions{
		Roots: t.roots, Intermediates: poolOf(certificates[1:]), CurrentTime: now,
		KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth},
	})
	if err != nil {
		return nil, fmt.Errorf("the certificate of %s %s", identity.Name, explain(err, now))
	}
	var best *Verified
	for _, path := range paths {
		var domain *Domain
		if domain, err = t.judge(path, identity.Claims); err != nil {
			continue
		}
		first := slices.MinFunc(path, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) })
		if best == nil || first.NotAfter.After(best.Expires) {
			best = &Verified{Identity: identity, Chain: chain, Expires: first.NotAfter, Domain: domain}
		}
	}
	if best == nil {
		return nil, fmt.Errorf("the certificate of %s %w", identity.Name, err)
	}
	return best, nil
}

// judge applies our own rules to a path that is sound, and returns the domain that admits it.
func (t *Trust) judge(path []*x509.Certificate, claims Claims) (*Domain, error) {
	for i, certificate := range path {
		issuer := path[min(i+1, len(path)-1)]
		if t.blocked.blocks(certificate, issuer) {
			return nil, errors.New("is blocked by policy.blocked; issue a new one with a new key, or unblock it")
		}
		if certificate != issuer && t.revoked.revoke(certificate, issuer) {
			return nil, ErrRevoked
		}
		if err := checkConstraints(issuer, claims); err != nil {
			return nil, err
		}
	}
	root, excess := path[len(path)-1], ""
	if slices.ContainsFunc(t.own, root.Equal) {
		return nil, nil
	}
	for i := range t.domains {
		if domain := &t.domains[i]; slices.ContainsFunc(domain.Roots, root.Equal) {
			if excess = domain.excess(claims); excess == "" {
				return domain, nil
			}
		}
	}
	return nil, fmt.Errorf("claims %s, for which we do not believe its CA; have it issued within that domain's names and ranges, or widen them in domains", excess)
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
		return "is signed by an unknown authority; issue it from the overlay's CA, or add its CA to domains or to the ca file"
	}
	return "is not valid: " + err.Error()
}
