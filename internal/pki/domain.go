package pki

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/ibfgw/ibfgw/internal/pattern"
)

// Domain is another organisation, whose roots we believe only for its names and ranges.
type Domain struct {
	Roots  []*x509.Certificate
	Names  []string // patterns
	Ranges []netip.Prefix
}

// Holds reports whether the prefix lies whole in one of the ranges.
func (d *Domain) Holds(prefix netip.Prefix) bool { return within(d.Ranges, prefix) }

func within(ranges []netip.Prefix, prefix netip.Prefix) bool {
	return slices.ContainsFunc(ranges, func(r netip.Prefix) bool { return r.Bits() <= prefix.Bits() && r.Contains(prefix.Addr()) })
}

// excess returns the first claim that the domain may not make, or "".
func (d *Domain) excess(claims Claims) string {
	if !pattern.Any(d.Names, claims.Name) {
		return "the name " + claims.Name
	}
	return claims.firstRefused(d.Holds)
}

// firstRefused describes the first address, network or grant that is not allowed, or returns "".
func (c Claims) firstRefused(allowed func(netip.Prefix) bool) string {
	for _, address := range c.Addresses {
		if !allowed(netip.PrefixFrom(address.Addr(), address.Addr().BitLen())) {
			return fmt.Sprint("the address ", address)
		}
	}
	for _, network := range c.Networks {
		if !allowed(network) {
			return fmt.Sprint("the network ", network)
		}
	}
	for _, grant := range c.Grants {
		if !allowed(grant) {
			return fmt.Sprint("the source ", grant)
		}
	}
	return ""
}

// withoutClaims returns the certificate as crypto/x509 should see it. That refuses a URI with no host
// under any CA that has name constraints, and would see no address in it, so we apply those ourselves.
func withoutClaims(leaf *x509.Certificate) *x509.Certificate {
	bare := *leaf
	bare.URIs = nil
	for _, uri := range leaf.URIs {
		if uri.Scheme != uriScheme {
			bare.URIs = append(bare.URIs, uri)
		}
	}
	return &bare
}

// checkConstraints holds the name to a CA's constraints on DNS names, and the prefixes to those on IP addresses.
func checkConstraints(ca *x509.Certificate, claims Claims) error {
	under := func(domain string) bool {
		name, domain := strings.ToLower(claims.Name), strings.ToLower(domain)
		return domain == "" || name == domain || strings.HasSuffix(name, "."+strings.TrimPrefix(domain, "."))
	}
	permitted, excluded := prefixesOf(ca.PermittedIPRanges), prefixesOf(ca.ExcludedIPRanges)
	excess := claims.firstRefused(func(prefix netip.Prefix) bool {
		return (len(ca.PermittedIPRanges) == 0 || within(permitted, prefix)) && !slices.ContainsFunc(excluded, prefix.Overlaps)
	})
	switch {
	case len(ca.PermittedURIDomains) > 0:
		return errors.New("has a CA whose name constraints permit only URIs with certain hosts, and a gateway's claims are URIs with none; use a CA that constrains only DNS names and IP addresses")
	case len(ca.PermittedDNSDomains) > 0 && !slices.ContainsFunc(ca.PermittedDNSDomains, under), slices.ContainsFunc(ca.ExcludedDNSDomains, under):
		excess = "the name " + claims.Name
	case excess == "":
		return nil
	}
	return fmt.Errorf("claims %s, which the name constraints of its CA forbid; issue it within them", excess)
}

func prefixesOf(networks []*net.IPNet) (prefixes []netip.Prefix) {
	for _, network := range networks {
		address, _ := netip.AddrFromSlice(network.IP)
		bits, _ := network.Mask.Size()
		prefixes = append(prefixes, netip.PrefixFrom(address, bits))
	}
	return prefixes
}
