package pki

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"maps"
	"math/big"
	"slices"
	"sync"
)

// KeyFingerprintOf returns the SHA-256 hash of a certificate's SubjectPublicKeyInfo.
func KeyFingerprintOf(certificate *x509.Certificate) Fingerprint {
	return sha256.Sum256(certificate.RawSubjectPublicKeyInfo)
}

// blocklist holds fingerprints of keys, and of certificates, each of which blocks its key from when we first see it.
type blocklist struct {
	entries []Fingerprint

	mu   sync.Mutex
	keys map[Fingerprint]Fingerprint // the entry that gave each away
}

// blocks needs the certificate's issuer, which for a root is itself.
func (b *blocklist) blocks(certificate, issuer *x509.Certificate) bool {
	if len(b.entries) == 0 {
		return false
	}
	key := KeyFingerprintOf(certificate)
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, fingerprint := range []Fingerprint{key, FingerprintOf(certificate), sha256.Sum256(twinOf(certificate, issuer))} {
		if slices.Contains(b.entries, fingerprint) {
			b.keys[key] = fingerprint
		}
	}
	_, blocked := b.keys[key]
	return blocked
}

// inherit takes over the keys of the entries that stay.
func (b *blocklist) inherit(former *blocklist) {
	former.mu.Lock()
	keys := maps.Clone(former.keys)
	former.mu.Unlock()
	maps.DeleteFunc(keys, func(_, entry Fingerprint) bool { return !slices.Contains(b.entries, entry) })
	b.mu.Lock()
	defer b.mu.Unlock()
	maps.Copy(b.keys, keys)
}

// signed is the outer layer of a certificate.
type signed struct {
	Content, Algorithm asn1.RawValue
	Signature          asn1.BitString
}

// encodeWith returns the certificate with that signature and nothing else changed, in DER's one form.
func encodeWith(certificate *x509.Certificate, signature []byte) []byte {
	var outer signed
	if _, err := asn1.Unmarshal(certificate.Raw, &outer); err != nil {
		return nil
	}
	outer.Signature = asn1.BitString{Bytes: signature, BitLength: 8 * len(signature)}
	der, _ := asn1.Marshal(outer) // its parts have just been read
	return der
}

// isCanonical is false if bytes that the signature does not cover were added, which anyone can do for a new fingerprint.
func isCanonical(certificate *x509.Certificate) bool {
	return bytes.Equal(certificate.Raw, encodeWith(certificate, certificate.Signature))
}

// twinOf returns the certificate's other valid encoding, or nil. With an ECDSA signature (r, s), (r, -s) is one too.
func twinOf(certificate, issuer *x509.Certificate) []byte {
	var signature struct{ R, S *big.Int }
	key, is := issuer.PublicKey.(*ecdsa.PublicKey)
	if _, err := asn1.Unmarshal(certificate.Signature, &signature); !is || err != nil {
		return nil
	}
	signature.S.Sub(key.Params().N, signature.S)
	mirrored, _ := asn1.Marshal(signature) // two integers
	return encodeWith(certificate, mirrored)
}
