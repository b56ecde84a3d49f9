package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/internal/pki"
)

func newCACommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "ca",
		Short:   "Make the overlay's certificate authority, and issue, revoke or show the gateways' certificates",
		Example: "  ibfgw ca init --dir pki\n  ibfgw ca issue --dir pki --name berlin --address 198.18.0.1/24",
		Args:    atMost(0),
		RunE:    showHelp,
	}
	cmd.AddCommand(newCAInitCommand(), newCAIssueCommand(), newCARequestCommand(), newCARevokeCommand(), newCAShowCommand())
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

func addCAFlags(cmd *cobra.Command, preset time.Duration) (*pki.Directory, *lifetime) {
	valid := lifetime(preset)
	cmd.Flags().Var(&valid, "valid-for", "how long the certificate lasts, such as 90d or 12h")
	return addDirFlag(cmd), &valid
}

func addDirFlag(cmd *cobra.Command) *pki.Directory {
	dir := new(pki.Directory)
	cmd.Flags().StringVar((*string)(dir), "dir", "pki", "the CA's `folder`")
	return dir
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
