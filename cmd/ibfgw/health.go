package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
)

func newHealthCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "health",
		Short:   "Exit with 0 if the gateway runs and is linked; for container health checks",
		Example: "  ibfgw health --config berlin.yaml",
		Args:    atMost(0),
	}
	file := addConfigFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		status, err := file.status(cmd.Context())
		if err != nil {
			return err
		}
		if !status.Ready {
			return errors.New("no link is up; 'ibfgw status' says why")
		}
		fmt.Fprintln(cmd.OutOrStdout(), "ok")
		return nil
	}
	return cmd
}
