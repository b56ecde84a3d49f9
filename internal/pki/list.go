package pki

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"
)

// maxListBytes bounds the lists under one root. It has room for some 6,000 certificates.
const maxListBytes = 256 << 10

// List is a certificate revocation list that has been read, and not verified.
type List struct {
	Raw            []byte
	Issuer         string
	Number         *big.Int // zero if it has none
	Issued, Lapses time.Time
	Entries        []x509.RevocationListEntry

	parsed  *pkix.CertificateList
	serials map[string]bool
}

var oidNumber, oidDistributionPoint = asn1.ObjectIdentifier{2, 5, 29, 20}, asn1.ObjectIdentifier{2, 5, 29, 28}

// parseList reads a list in DER.
func parseList(der []byte) (*List, error) {
	if len(der) > maxListBytes {
		return nil, fmt.Errorf("the list has more than %d KiB; have its CA leave out the certificates that have expired", maxListBytes>>10)
	}
	parsed, err := x509.ParseDERCRL(der) //nolint:staticcheck // its successor refuses version 1, which openssl writes by default
	if err != nil {
		return nil, errors.New("it is no revocation list, or is damaged; name the ca.crl that 'ibfgw ca revoke' wrote")
	}
	content := &parsed.TBSCertList
	l := &List{
		Raw: der, Issuer: content.Issuer.String(), Number: new(big.Int), Issued: content.ThisUpdate, Lapses: content.NextUpdate,
		parsed: parsed, serials: make(map[string]bool, len(content.RevokedCertificates)),
	}
	for _, extension := range content.Extensions {
		if extension.Id.Equal(oidNumber) {
			_, err = asn1.Unmarshal(extension.Value, &l.Number)
		}
		if err != nil || extension.Critical && !extension.Id.Equal(oidNumber) && !extension.Id.Equal(oidDistributionPoint) {
			return nil, fmt.Errorf("the list has the extension %v, which we cannot use; name a complete list, and not a delta", extension.Id)
		}
	}
	for _, entry := range content.RevokedCertificates {
		l.Entries = append(l.Entries, x509.RevocationListEntry{SerialNumber: entry.SerialNumber, RevocationTime: entry.RevocationTime, ExtraExtensions: entry.Extensions})
		l.serials[entry.SerialNumber.Text(16)] = true
	}
	return l, nil
}

// signedBy asks for no key usage: the CAs of the first release have none for lists.
func (l *List) signedBy(ca *x509.Certificate) bool {
	return ca.IsCA && ca.CheckCRLSignature(l.parsed) == nil //nolint:staticcheck // it goes with ParseDERCRL
}

// Names reports whether the list has that serial number.
func (l *List) Names(serial *big.Int) bool { return l.serials[serial.Text(16)] }

// Compare orders the lists of one CA, the newest last. All gateways must settle on the same one.
func (l *List) Compare(other *List) int {
	return cmp.Or(l.Number.Cmp(other.Number), l.Issued.Compare(other.Issued), cmp.Compare(len(l.Entries), len(other.Entries)),
		bytes.Compare(l.parsed.TBSCertList.Raw, other.parsed.TBSCertList.Raw))
}

// Covers reports whether the list names all that the other does.
func (l *List) Covers(other *List) bool {
	return !slices.ContainsFunc(other.Entries, func(e x509.RevocationListEntry) bool { return !l.Names(e.SerialNumber) })
}

// Encode returns the list as PEM.
func (l *List) Encode() []byte { return pem.EncodeToMemory(&pem.Block{Type: listBlock, Bytes: l.Raw}) }

// Revoke returns the successor of a list, or with nil the first, which names these certificates too.
func (a *Authority) Revoke(former *List, certificates ...*x509.Certificate) (*List, error) {
	now := time.Now()
	// It never lapses before its CA does, as nobody is there to issue it again.
	template := &x509.RevocationList{Number: big.NewInt(1), ThisUpdate: now, NextUpdate: a.Certificate.NotAfter}
	if former != nil {
		template.Number.Add(former.Number, big.NewInt(1))
		template.RevokedCertificateEntries = slices.Clone(former.Entries)
	}
	for _, certificate := range certificates {
		if certificate.Equal(a.Certificate) {
			return nil, errors.New("a CA cannot revoke itself; take it out of each gateway's ca or domains")
		}
		if certificate.CheckSignatureFrom(a.Certificate) != nil {
			return nil, fmt.Errorf("another CA has issued the certificate of %.80q; have that one revoke it, or list it in policy.blocked", certificate.Subject.CommonName)
		}
		if !slices.ContainsFunc(template.RevokedCertificateEntries, func(e x509.RevocationListEntry) bool { return e.SerialNumber.Cmp(certificate.SerialNumber) == 0 }) {
			template.RevokedCertificateEntries = append(template.RevokedCertificateEntries, x509.RevocationListEntry{SerialNumber: certificate.SerialNumber, RevocationTime: now})
		}
	}
	issuer := *a.Certificate // crypto/x509 asks for what the first release's CAs, and some of openssl's, lack
	if issuer.KeyUsage |= x509.KeyUsageCRLSign; len(issuer.SubjectKeyId) == 0 {
		issuer.SubjectKeyId = new(KeyFingerprintOf(&issuer))[:20]
	}
	der, err := x509.CreateRevocationList(rand.Reader, template, &issuer, a.Key)
	if err != nil {
		return nil, fmt.Errorf("sign the list: %w", err)
	}
	return parseList(der)
}
