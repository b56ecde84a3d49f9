package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/internal/admin"
)

func newRekeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "rekey",
		Short:   "Have every gateway move to new keys: old shims stop working, and streams lose nothing",
		Example: "  ibfgw rekey --config berlin.yaml",
		Args:    atMost(0),
	}
	file := addConfigFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := file.client(cmd.Context())
		if err != nil {
			return err
		}
		generation, err := admin.Get[uint32](cmd.Context(), client, admin.RouteRekey, nil)
		if err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "re-keyed: this gateway is at generation %d, and the others follow within seconds\n", generation)
		return nil
	}
	return cmd
}
