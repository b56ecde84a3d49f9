package render

import (
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"io"
	"math/big"
	"net/netip"
	"strconv"
	"time"

	"github.com/ibfgw/ibfgw/internal/pki"
)

// Document is what a certificate, a request or a list says. Nothing in it has been verified.
type Document struct {
	Kind           string         `json:"kind"` // "certificate", "ca", "request" or "list"
	Name           string         `json:"name,omitempty"`
	Issuer         string         `json:"issuer,omitempty"`
	Serial         string         `json:"serial,omitempty"`
	Number         *big.Int       `json:"number,omitempty"`
	Addresses      []netip.Prefix `json:"addresses,omitempty"`
	Networks       []netip.Prefix `json:"networks,omitempty"`
	Grants         []netip.Prefix `json:"grants,omitempty"`
	Begins         time.Time      `json:"begins,omitzero"`
	Expires        time.Time      `json:"expires,omitzero"`
	Key            string         `json:"key,omitempty"`
	Fingerprint    string         `json:"fingerprint,omitempty"`
	KeyFingerprint string         `json:"key_fingerprint,omitempty"`
	Revoked        []Revoked      `json:"revoked,omitempty"`
	Fault          string         `json:"fault,omitempty"` // why no gateway could use it
	// More holds the rest of the file, such as a chain's intermediates.
	More []Document `json:"more,omitempty"`
}

// Revoked is one entry of a list.
type Revoked struct {
	Serial string    `json:"serial"`
	Since  time.Time `json:"since"`
}

// DocumentOf reports false for a file that holds none.
func DocumentOf(file pki.File) (Document, bool) {
	var all []Document
	for _, list := range file.Lists {
		d := Document{Kind: "list", Issuer: list.Issuer, Number: list.Number, Begins: list.Issued, Expires: list.Lapses}
		for _, entry := range list.Entries {
			d.Revoked = append(d.Revoked, Revoked{serialText(entry.SerialNumber), entry.RevocationTime})
		}
		all = append(all, d)
	}
	for _, request := range file.Requests {
		d := Document{
			Kind: "request", Name: request.Subject.CommonName, Key: request.PublicKeyAlgorithm.String(),
			KeyFingerprint: pki.Fingerprint(sha256.Sum256(request.RawSubjectPublicKeyInfo)).String(),
		}
		if request.CheckSignature() != nil {
			d.Fault = "it is not signed by its own key"
		}
		all = append(all, d)
	}
	for _, certificate := range file.Certificates {
		all = append(all, describeCertificate(certificate))
	}
	if len(all) == 0 {
		return Document{}, false
	}
	all[0].More = all[1:]
	return all[0], true
}

func serialText(serial *big.Int) string { return serial.Text(16) }

func describeCertificate(c *x509.Certificate) Document {
	d := Document{
		Kind: "ca", Name: c.Subject.CommonName, Issuer: c.Issuer.String(), Serial: serialText(c.SerialNumber), Begins: c.NotBefore, Expires: c.NotAfter,
		Key: c.PublicKeyAlgorithm.String(), Fingerprint: pki.FingerprintOf(c).String(), KeyFingerprint: pki.KeyFingerprintOf(c).String(),
	}
	if c.IsCA {
		return d
	}
	d.Kind = "certificate"
	if identity, err := pki.IdentityOf(c); err != nil {
		d.Fault = err.Error()
	} else {
		d.Addresses, d.Networks, d.Grants = identity.Addresses, identity.Networks, identity.Grants
	}
	return d
}

// Print writes it for a person. A stranger may have chosen any of its text.
func (d Document) Print(w io.Writer) {
	line := func(label, value string) {
		if quoted := strconv.Quote(value); value != "" {
			fmt.Fprintf(w, "%-16s %s\n", label, quoted[1:len(quoted)-1])
		}
	}
	date := func(t time.Time) string {
		if t.IsZero() {
			return ""
		}
		return t.Format(time.RFC3339)
	}
	line("kind", d.Kind)
	line("name", d.Name)
	line("addresses", list(d.Addresses))
	line("networks", list(d.Networks))
	line("source grants", list(d.Grants))
	line("issuer", d.Issuer)
	if line("serial", d.Serial); d.Number != nil {
		line("number", d.Number.String())
	}
	line("begins", date(d.Begins))
	line("expires", date(d.Expires))
	line("key", d.Key)
	line("fingerprint", d.Fingerprint)
	line("key fingerprint", d.KeyFingerprint)
	for _, entry := range d.Revoked {
		line("revoked", entry.Serial+" since "+date(entry.Since))
	}
	line("fault", d.Fault)
	for _, next := range d.More {
		fmt.Fprintln(w)
		next.Print(w)
	}
}
