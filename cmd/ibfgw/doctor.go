package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/doctor"
)

func newDoctorCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check the host and the gateway for the usual faults, and print the cure for each",
		Long: `Doctor checks privileges, rp_filter, forwarding, routes, socket buffers, membership limits and the
certificate. If the gateway runs, it also checks the links, blocked UDP and the peers' clocks. It
changes nothing, and exits non-zero if a check fails; warnings do not count.`,
		Example: "  ibfgw doctor --config berlin.yaml",
		Args:    atMost(0),
	}
	file := addConfigFlag(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := file.load()
		if err != nil {
			return err
		}
		findings := doctor.Examine(cmd.Context(), config)
		if !asJSON {
			findings.Print(cmd.OutOrStdout())
		} else if err := printJSON(cmd.OutOrStdout(), findings); err != nil {
			return err
		}
		if failed := findings.Failed(); failed > 0 {
			return fmt.Errorf("%d of the checks failed; each has its cure above", failed)
		}
		return nil
	}
	return cmd
}
