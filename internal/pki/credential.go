package pki

import (
	"crypto"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
)

// Credential is a certificate chain with its private key.
type Credential struct {
	*Identity
	Chain [][]byte
	Key   crypto.Signer
}

// ErrWrongKey means that a private key is not the one that a certificate names.
var ErrWrongKey = errors.New("the key does not belong to the certificate")

// NewCredential pairs a chain, the gateway's own certificate first, with its key.
func NewCredential(chain []*x509.Certificate, key crypto.Signer) (*Credential, error) {
	identity, err := IdentityOf(chain[0])
	if err != nil {
		return nil, err
	}
	if !belongs(key, chain[0]) {
		return nil, ErrWrongKey
	}
	credential := &Credential{Identity: identity, Key: key}
	for _, certificate := range chain {
		credential.Chain = append(credential.Chain, certificate.Raw)
	}
	return credential, nil
}

func belongs(key crypto.Signer, certificate *x509.Certificate) bool {
	public, ok := key.Public().(interface{ Equal(crypto.PublicKey) bool })
	return ok && public.Equal(certificate.PublicKey)
}

// String keeps the key out of logs.
func (c *Credential) String() string { return "credential of " + c.Name }

// Sign signs a message for [Identity.CheckSignature].
func (c *Credential) Sign(message []byte) ([]byte, error) {
	_, hash := c.signatureAlgorithm()
	signature, err := crypto.SignMessage(c.Key, rand.Reader, message, hash)
	if err != nil {
		return nil, fmt.Errorf("sign with the key of %s: %w", c.Name, err)
	}
	return signature, nil
}

// CheckSignature verifies that the certificate's owner signed the message.
func (i *Identity) CheckSignature(message, signature []byte) error {
	algorithm, _ := i.signatureAlgorithm()
	return i.Certificate.CheckSignature(algorithm, message, signature)
}

func (i *Identity) signatureAlgorithm() (x509.SignatureAlgorithm, crypto.Hash) {
	switch i.Certificate.PublicKeyAlgorithm {
	case x509.ECDSA:
		return x509.ECDSAWithSHA256, crypto.SHA256
	case x509.RSA:
		return x509.SHA256WithRSA, crypto.SHA256
	default:
		return x509.PureEd25519, 0
	}
}
