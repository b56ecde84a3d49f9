package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/render"
	"github.com/ibfgw/ibfgw/internal/pki"
)

func newCAShowCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "show FILE",
		Short:   "Print what a certificate, a request or a revocation list says",
		Example: "  ibfgw ca show pki/berlin.crt\n  ibfgw ca show pki/ca.crl --json",
		Args:    atMost(1),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return errors.New("there is nothing to show; name a file, such as pki/berlin.crt")
		}
		file, err := pki.ReadFile(args[0])
		if err != nil {
			return err
		}
		document, found := render.DocumentOf(file)
		if !found {
			return fmt.Errorf("%s holds no certificate, request or list; name a .crt, .csr or .crl file", args[0])
		}
		if asJSON {
			return printJSON(cmd.OutOrStdout(), document)
		}
		document.Print(cmd.OutOrStdout())
		return nil
	}
	return cmd
}
