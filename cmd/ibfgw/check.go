package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"
)

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "check",
		Short:   "Validate a config and its certificates; changes nothing",
		Example: "  ibfgw check --config berlin.yaml",
		Args:    atMost(0),
	}
	file := addConfigFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := file.load()
		if err != nil {
			return err
		}
		ours, err := config.Check()
		if err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "ok: %s, mode %s, addresses %v, networks %v, %d peers, groups %v, certificate valid until %s\n",
			ours.Name, config.Mode, ours.Addresses, ours.Networks, len(config.Peers), config.Groups, ours.Expires.Format(time.RFC3339))
		return nil
	}
	return cmd
}
