package main

import (
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/internal/pki"
)

func newCARevokeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "revoke CERTIFICATE...",
		Short: "Add certificates to the CA's revocation list, ca.crl",
		Long: `Revoke adds certificates to ca.crl in the CA's folder. Name that file under crl at any one gateway,
and reload it: it passes the list on to all the others. Keep the file, since each list builds on the last.`,
		Example: "  ibfgw ca revoke --dir pki pki/rome.crt",
	}
	dir := addDirFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		if len(paths) == 0 {
			return errors.New("there is nothing to revoke; name a certificate, such as pki/rome.crt")
		}
		var certificates []*x509.Certificate
		for _, path := range paths {
			chain, err := pki.ReadCertificates(path)
			if err != nil {
				return err
			}
			certificates = append(certificates, chain[0])
		}
		list, err := dir.Revoke(certificates...)
		if err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "wrote %s, number %v, with %d revoked; name it under crl at any one gateway\n", dir.List(), list.Number, len(list.Entries))
		return nil
	}
	return cmd
}
