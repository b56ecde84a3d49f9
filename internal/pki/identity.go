// Package pki issues, reads and verifies the certificates that name gateways.
package pki

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/ibfgw/ibfgw/ibfproto"
)

// Claims are what a certificate says about a gateway.
type Claims struct {
	Name      string
	Addresses []netip.Prefix // of its device, each with the length of the overlay's subnet
	Networks  []netip.Prefix // behind it
	Grants    []netip.Prefix // sources whose multicast it may relay, and that are not routed to it
}

// Identity is a gateway's certificate, read.
type Identity struct {
	Claims
	ID          ibfproto.GatewayID
	Certificate *x509.Certificate
}

// Claims travel as URI names, such as ibfgw:v1:address:198.18.0.1/24, which any CA can issue.
const (
	uriScheme  = "ibfgw"
	uriVersion = "v1"
	uriAddress = "address"
	uriNetwork = "network"
	uriSource  = "source"
)

// maxPrefixes bounds the routes that one gateway makes all others install.
const maxPrefixes = 256

// Names reach file names, logs, terminals, metric labels and DOT, so nothing else is a name.
var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)

// CheckName explains what is wrong with a gateway's name, if anything.
func CheckName(name string) error {
	if !namePattern.MatchString(name) {
		return fmt.Errorf("%.80q is no gateway name; use up to 63 letters, digits, dots, hyphens and underscores, starting with a letter or digit", name)
	}
	return nil
}

// Check explains what is wrong with the claims, if anything.
func (c Claims) Check() error {
	if err := CheckName(c.Name); err != nil {
		return err
	}
	if len(c.Addresses)+len(c.Networks)+len(c.Grants) > maxPrefixes {
		return fmt.Errorf("more than %d addresses, networks and sources; use shorter prefixes", maxPrefixes)
	}
	for _, address := range c.Addresses {
		if !address.Addr().IsGlobalUnicast() || address.Addr().Is4In6() || coversSpecial(address) {
			return fmt.Errorf("address %s is not a plain unicast address; use one like 198.18.0.1/24 or fd18::1/64", address)
		}
	}
	for _, network := range c.Networks {
		switch {
		case network != network.Masked():
			return fmt.Errorf("network %s has host bits set; write %s", network, network.Masked())
		case coversSpecial(network):
			return fmt.Errorf("network %s overlaps multicast, loopback or link-local addresses; name only the networks behind the gateway", network)
		}
	}
	for _, grant := range c.Grants {
		switch {
		case grant != grant.Masked():
			return fmt.Errorf("source %s has host bits set; write %s", grant, grant.Masked())
		case slices.ContainsFunc(specialPrefixes, func(special netip.Prefix) bool {
			return special.Bits() <= grant.Bits() && special.Contains(grant.Addr())
		}):
			return fmt.Errorf("source %s holds no plain unicast address; name the senders and not the group, or use 0.0.0.0/0 or ::/0 for any", grant)
		}
	}
	return nil
}

var specialPrefixes = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("224.0.0.0/4"),
	netip.MustParsePrefix("::/64"), netip.MustParsePrefix("fe80::/10"), netip.MustParsePrefix("ff00::/8"),
}

func coversSpecial(prefix netip.Prefix) bool {
	return slices.ContainsFunc(specialPrefixes, prefix.Overlaps)
}

// Sources returns the addresses that the gateway may send from, and that are routed to it.
func (c Claims) Sources() []netip.Prefix {
	sources := make([]netip.Prefix, 0, len(c.Addresses)+len(c.Networks))
	for _, address := range c.Addresses {
		sources = append(sources, netip.PrefixFrom(address.Addr(), address.Addr().BitLen()))
	}
	return append(sources, c.Networks...)
}

func (c Claims) uris() (uris []*url.URL) {
	add := func(kind string, prefixes []netip.Prefix) {
		for _, prefix := range prefixes {
			uris = append(uris, &url.URL{Scheme: uriScheme, Opaque: uriVersion + ":" + kind + ":" + prefix.String()})
		}
	}
	add(uriAddress, c.Addresses)
	add(uriNetwork, c.Networks)
	add(uriSource, c.Grants)
	return uris
}

// IdentityOf reads a certificate's claims. It verifies no signature.
func IdentityOf(certificate *x509.Certificate) (*Identity, error) {
	if certificate.IsCA {
		return nil, fmt.Errorf("it is a CA's certificate, not a gateway's; make one with 'ibfgw ca issue'")
	}
	claims := Claims{Name: certificate.Subject.CommonName}
	lists := map[string]*[]netip.Prefix{uriAddress: &claims.Addresses, uriNetwork: &claims.Networks, uriSource: &claims.Grants}
	for _, uri := range certificate.URIs {
		if uri.Scheme != uriScheme {
			continue
		}
		version, claim, _ := strings.Cut(uri.Opaque, ":")
		if version != uriVersion {
			return nil, fmt.Errorf("it has format version %.20q, and this ibfgw reads %s; upgrade ibfgw", version, uriVersion)
		}
		kind, value, _ := strings.Cut(claim, ":")
		list := lists[kind]
		if list == nil {
			continue // a claim of a later release grants nothing here
		}
		prefix, err := netip.ParsePrefix(value)
		if err != nil {
			return nil, fmt.Errorf("its %s %.80q is no prefix; issue it again", kind, value)
		}
		*list = append(*list, prefix)
	}
	if err := claims.Check(); err != nil {
		return nil, err
	}
	return &Identity{Claims: claims, ID: ibfproto.IDOf(claims.Name), Certificate: certificate}, nil
}

// Fingerprint is the SHA-256 hash of a certificate, or of its key.
type Fingerprint [sha256.Size]byte

// FingerprintOf returns the fingerprint of a certificate.
func FingerprintOf(certificate *x509.Certificate) Fingerprint { return sha256.Sum256(certificate.Raw) }

// ParseFingerprint reads 64 hex digits, also as OpenSSL prints them.
func ParseFingerprint(text string) (Fingerprint, error) {
	digits := strings.ReplaceAll(strings.TrimPrefix(strings.ToLower(text), "sha256:"), ":", "")
	sum, err := hex.DecodeString(digits)
	if err != nil || len(sum) != sha256.Size {
		return Fingerprint{}, fmt.Errorf("%.80q is no SHA-256 fingerprint; copy the 64 hex digits from 'ibfgw status --json'", text)
	}
	return Fingerprint(sum), nil
}

func (f Fingerprint) String() string { return hex.EncodeToString(f[:]) }
