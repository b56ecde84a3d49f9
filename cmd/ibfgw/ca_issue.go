package main

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/internal/pki"
)

func newCAIssueCommand() *cobra.Command {
	var (
		name, out, requestPath       string
		addresses, networks, sources []string
	)
	cmd := &cobra.Command{
		Use:   "issue",
		Short: "Write a gateway's NAME.crt and NAME.key, or for a request only the first; overwrites nothing",
		Example: `  ibfgw ca issue --dir pki --name berlin --address 198.18.0.1/24
  ibfgw ca issue --dir pki --name paris --address 198.18.0.2/24 --address fd18::2/64 --network 10.2.0.0/16
  ibfgw ca issue --dir pki --request site/rome.csr --out signed --address 198.18.0.3/24 --source 203.0.113.0/24`,
		Args: atMost(0),
	}
	dir, valid := addCAFlags(cmd, pki.DefaultLifetime)
	flags := cmd.Flags()
	flags.StringVar(&name, "name", "", "the gateway's `name`, unique in the overlay")
	flags.StringVar(&requestPath, "request", "", "certify the key in this `file` from 'ibfgw ca request', under its name unless --name is given")
	flags.StringSliceVar(&addresses, "address", nil, "an address for its device, as a `prefix` with the overlay's subnet length; repeat for more")
	flags.StringSliceVar(&networks, "network", nil, "a network behind it, as a `prefix`; repeat for more")
	flags.StringSliceVar(&sources, "source", nil, "a `prefix` whose multicast it may relay without owning it, such as 0.0.0.0/0; repeat for more")
	flags.StringVar(&out, "out", "", "write to this `folder` and not to --dir, as for a renewal")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		var request *x509.CertificateRequest
		if requestPath != "" {
			if request, err = pki.ReadRequest(requestPath); err != nil {
				return err
			}
			name = cmp.Or(name, request.Subject.CommonName)
		}
		claims, err := parseClaims(name, addresses, networks, sources)
		if err != nil {
			return err
		}
		authority, err := dir.Authority()
		if err != nil {
			return err
		}
		certificate, files, err := issue(authority, claims, request, valid.end(), cmp.Or(pki.Directory(out), *dir))
		if err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "wrote %s, valid until %s, fingerprint %v\n", files, certificate.NotAfter.Format(time.RFC3339), pki.FingerprintOf(certificate))
		return nil
	}
	return cmd
}

// issue makes a key too, if there is no request.
func issue(authority *pki.Authority, claims pki.Claims, request *x509.CertificateRequest, end time.Time, out pki.Directory) (certificate *x509.Certificate, files string, err error) {
	if request != nil {
		if certificate, err = authority.Certify(claims, request.PublicKey, end); err != nil {
			return nil, "", err
		}
		return certificate, out.Certificate(claims.Name), out.SaveCertificate(claims.Name, certificate)
	}
	credential, err := authority.Issue(claims, end)
	if err != nil {
		return nil, "", err
	}
	return credential.Certificate, out.Certificate(claims.Name) + " and " + out.Key(claims.Name), out.Save(claims.Name, credential.Certificate, credential.Key)
}

func newCARequestCommand() *cobra.Command {
	var name, out string
	cmd := &cobra.Command{
		Use:     "request",
		Short:   "Write a gateway's NAME.key, which stays here, and NAME.csr, which goes to the CA; overwrites nothing",
		Example: "  ibfgw ca request --name rome --out site",
		Args:    atMost(0),
	}
	cmd.Flags().StringVar(&name, "name", "", "the gateway's `name`, unique in the overlay")
	cmd.Flags().StringVar(&out, "out", ".", "the `folder` to write to")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if name == "" {
			return errors.New("a gateway needs a name; add, for example, --name rome")
		}
		request, key, err := pki.NewRequest(name)
		if err = cmp.Or(err, checkNotAuthority(name)); err != nil {
			return err
		}
		dir := pki.Directory(cmp.Or(out, "."))
		if err := dir.SaveRequest(name, request, key); err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "wrote %s and %s; give only the second to 'ibfgw ca issue --request'\n", dir.Key(name), dir.Request(name))
		return nil
	}
	return cmd
}

func checkNotAuthority(name string) error {
	if name == pki.AuthorityName {
		return fmt.Errorf("the name %s is the CA's own; choose another", name)
	}
	return nil
}

func parseClaims(name string, addresses, networks, sources []string) (claims pki.Claims, err error) {
	if name == "" || len(addresses) == 0 {
		return claims, errors.New("a gateway needs a name and an address; add, for example, --name berlin --address 198.18.0.1/24")
	}
	if err := checkNotAuthority(name); err != nil {
		return claims, err
	}
	claims.Name = name
	if claims.Addresses, err = parsePrefixes("address", addresses, "198.18.0.1/24"); err == nil {
		claims.Networks, err = parsePrefixes("network", networks, "10.1.0.0/16")
	}
	if err == nil {
		claims.Grants, err = parsePrefixes("source", sources, "203.0.113.7/32")
	}
	return claims, err
}

func parsePrefixes(flag string, texts []string, example string) (prefixes []netip.Prefix, err error) {
	for _, text := range texts {
		prefix, err := netip.ParsePrefix(strings.TrimSpace(text))
		if err != nil {
			return nil, fmt.Errorf("--%s %q is no prefix; write an address and a length, like %s", flag, text, example)
		}
		prefixes = append(prefixes, prefix)
	}
	return prefixes, nil
}
