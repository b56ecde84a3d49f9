package main

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/internal/pki"
)

func newCACommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "ca",
		Short:   "Make the overlay's certificate authority, and the gateways' certificates",
		Example: "  ibfgw ca init --dir pki\n  ibfgw ca issue --dir pki --name berlin --address 198.18.0.1/24",
		Args:    atMost(0),
		RunE:    showHelp,
	}
	cmd.AddCommand(newCAInitCommand(), newCAIssueCommand())
	return cmd
}

func newCAInitCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "init",
		Short:   "Write ca.crt and ca.key; overwrites nothing",
		Example: "  ibfgw ca init --dir pki",
		Args:    atMost(0),
	}
	dir, valid := addCAFlags(cmd, pki.DefaultCALifetime)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		authority, err := pki.NewAuthority(valid.end())
		if err != nil {
			return err
		}
		if err := dir.Save(pki.AuthorityName, authority.Certificate, authority.Key); err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "wrote %s and %s; gateways need only the first\n", dir.Certificate(pki.AuthorityName), dir.Key(pki.AuthorityName))
		return nil
	}
	return cmd
}

func newCAIssueCommand() *cobra.Command {
	var (
		name, out                    string
		addresses, networks, sources []string
	)
	cmd := &cobra.Command{
		Use:   "issue",
		Short: "Write a gateway's NAME.crt and NAME.key; overwrites nothing",
		Example: `  ibfgw ca issue --dir pki --name berlin --address 198.18.0.1/24
  ibfgw ca issue --dir pki --name paris --address 198.18.0.2/24 --address fd18::2/64 --network 10.2.0.0/16
  ibfgw ca issue --dir pki --name rome --address 198.18.0.3/24 --source 203.0.113.0/24`,
		Args: atMost(0),
	}
	dir, valid := addCAFlags(cmd, pki.DefaultLifetime)
	flags := cmd.Flags()
	flags.StringVar(&name, "name", "", "the gateway's `name`, unique in the overlay")
	flags.StringSliceVar(&addresses, "address", nil, "an address for its device, as a `prefix` with the overlay's subnet length; repeat for more")
	flags.StringSliceVar(&networks, "network", nil, "a network behind it, as a `prefix`; repeat for more")
	flags.StringSliceVar(&sources, "source", nil, "a `prefix` whose multicast it may relay without owning it, such as 0.0.0.0/0; repeat for more")
	flags.StringVar(&out, "out", "", "write to this `folder` and not to --dir, as for a renewal")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		claims, err := parseClaims(name, addresses, networks, sources)
		if err != nil {
			return err
		}
		authority, err := dir.Authority()
		if err != nil {
			return err
		}
		credential, err := authority.Issue(claims, valid.end())
		if err != nil {
			return err
		}
		if out != "" {
			*dir = pki.Directory(out)
		}
		if err := dir.Save(name, credential.Certificate, credential.Key); err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "wrote %s and %s, valid until %s, fingerprint %v\n", dir.Certificate(name), dir.Key(name),
			credential.Certificate.NotAfter.Format(time.RFC3339), pki.FingerprintOf(credential.Certificate))
		return nil
	}
	return cmd
}

func parseClaims(name string, addresses, networks, sources []string) (claims pki.Claims, err error) {
	if name == "" || len(addresses) == 0 {
		return claims, errors.New("a gateway needs a name and an address; add, for example, --name berlin --address 198.18.0.1/24")
	}
	if name == pki.AuthorityName {
		return claims, fmt.Errorf("the name %s is the CA's own; choose another", name)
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

func addCAFlags(cmd *cobra.Command, preset time.Duration) (*pki.Directory, *lifetime) {
	dir, valid := new(pki.Directory), lifetime(preset)
	cmd.Flags().StringVar((*string)(dir), "dir", "pki", "the CA's `folder`")
	cmd.Flags().Var(&valid, "valid-for", "how long the certificate lasts, such as 90d or 12h")
	return dir, &valid
}

// lifetime is a duration that can be written in days too.
type lifetime time.Duration

const day = 24 * time.Hour

func (l *lifetime) end() time.Time { return time.Now().Add(time.Duration(*l)) }
func (l *lifetime) String() string { return fmt.Sprintf("%dd", time.Duration(*l)/day) }
func (*lifetime) Type() string     { return "time" }

func (l *lifetime) Set(text string) error {
	duration, err := time.ParseDuration(text)
	if days, inDays := strings.CutSuffix(text, "d"); inDays {
		var count uint64
		count, err = strconv.ParseUint(days, 10, 16)
		duration = time.Duration(count) * day
	}
	if err != nil || duration <= 0 {
		return errors.New("write a positive time, such as 90d or 12h")
	}
	*l = lifetime(duration)
	return nil
}
