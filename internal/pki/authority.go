package pki

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"time"
)

// The lifetimes that apply unless the operator names another.
const (
	DefaultCALifetime = 10 * 365 * 24 * time.Hour
	DefaultLifetime   = 2 * 365 * 24 * time.Hour
)

// backdate lets a gateway whose clock is behind still link, and so be told about its clock.
const backdate = 24 * time.Hour

// Authority is an overlay's CA.
type Authority struct {
	Certificate *x509.Certificate
	Key         crypto.Signer
}

// NewAuthority makes a CA that is valid until notAfter.
func NewAuthority(notAfter time.Time) (*Authority, error) {
	template := &x509.Certificate{
		// A name of its own keeps two CAs apart in one file, as during a rotation.
		Subject:   pkix.Name{CommonName: "ibfgw CA " + rand.Text()[:8]},
		NotBefore: time.Now().Add(-backdate), NotAfter: notAfter,
		KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign, IsCA: true, BasicConstraintsValid: true,
	}
	key, err := newKey()
	if err != nil {
		return nil, err
	}
	certificate, err := (&Authority{Certificate: template, Key: key}).sign(template, key.Public())
	if err != nil {
		return nil, err
	}
	return &Authority{Certificate: certificate, Key: key}, nil
}

// Issue makes a gateway's key and certificate.
func (a *Authority) Issue(claims Claims, notAfter time.Time) (*Credential, error) {
	key, err := newKey()
	if err != nil {
		return nil, err
	}
	certificate, err := a.Certify(claims, key.Public(), notAfter)
	if err != nil {
		return nil, err
	}
	return NewCredential([]*x509.Certificate{certificate}, key)
}

// Certify makes the certificate of a gateway's key. It ends no later than the CA does.
func (a *Authority) Certify(claims Claims, key crypto.PublicKey, notAfter time.Time) (*x509.Certificate, error) {
	if err := claims.Check(); err != nil {
		return nil, err
	}
	if err := checkConstraints(a.Certificate, claims); err != nil {
		return nil, fmt.Errorf("such a certificate %w", err)
	}
	for _, address := range claims.Addresses {
		if address == address.Masked() && address.Addr().BitLen()-address.Bits() > 1 {
			return nil, fmt.Errorf("address %s names a subnet and no host; use %s/%d, or pass it as a network", address, address.Addr().Next(), address.Bits())
		}
	}
	if a.Certificate.NotAfter.Before(time.Now()) {
		return nil, fmt.Errorf("the CA expired on %s; make a new one with 'ibfgw ca init'", a.Certificate.NotAfter.Format(time.RFC3339))
	}
	if notAfter.After(a.Certificate.NotAfter) {
		notAfter = a.Certificate.NotAfter
	}
	return a.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: claims.Name}, URIs: claims.uris(),
		NotBefore: time.Now().Add(-backdate), NotAfter: notAfter,
		KeyUsage: x509.KeyUsageDigitalSignature, BasicConstraintsValid: true,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth},
	}, key)
}

func newKey() (crypto.Signer, error) {
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, fmt.Errorf("make a key: %w", err)
	}
	return key, nil
}

func (a *Authority) sign(template *x509.Certificate, key crypto.PublicKey) (*x509.Certificate, error) {
	der, err := x509.CreateCertificate(rand.Reader, template, a.Certificate, key, a.Key)
	if err != nil {
		return nil, fmt.Errorf("sign the certificate: %w", err)
	}
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, fmt.Errorf("read back the certificate: %w", err)
	}
	return certificate, nil
}
