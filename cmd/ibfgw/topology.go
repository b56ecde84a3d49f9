package main

import (
	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/render"
)

func newTopologyCommand() *cobra.Command {
	var dot bool
	cmd := &cobra.Command{
		Use:     "topology",
		Short:   "Show the overlay's gateways and links, as a running gateway sees them",
		Example: "  ibfgw topology --config berlin.yaml\n  ibfgw topology --config berlin.yaml --dot | dot -Tsvg > overlay.svg",
		Args:    atMost(0),
	}
	file := addConfigFlag(cmd)
	cmd.Flags().BoolVar(&dot, "dot", false, "print Graphviz")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		switch status, err := file.status(cmd.Context()); {
		case err != nil:
			return err
		case dot:
			render.TopologyDOT(cmd.OutOrStdout(), status)
		default:
			render.Topology(cmd.OutOrStdout(), status)
		}
		return nil
	}
	return cmd
}
