package main

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/render"
	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/internal/admin"
)

func newTraceCommand() *cobra.Command {
	var (
		dot, asJSON bool
		wait        time.Duration
	)
	cmd := &cobra.Command{
		Use:   "trace [GROUP]",
		Short: "Draw the trees of flows that start here, and the paths of those that arrive",
		Long: `Trace shows the flows of the last minute, to one group or address or to any. At an origin it draws
each flow's tree, or both of a protected one. At a receiver it rebuilds the path from one packet's
trail, which the origin adds if its config has 'trail: true'.`,
		Example: "  ibfgw trace --config berlin.yaml 239.1.2.3\n  ibfgw trace --config berlin.yaml --dot | dot -Tsvg > tree.svg",
		Args:    atMost(1),
	}
	file := addConfigFlag(cmd)
	cmd.Flags().BoolVar(&dot, "dot", false, "print Graphviz")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.Flags().DurationVar(&wait, "wait", 2*time.Second, "how long to wait for a flow, if there is none yet")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if dot && asJSON {
			return errors.New("two formats are named; choose --dot or --json")
		}
		query := url.Values{"wait": {wait.String()}}
		for _, text := range args {
			destination, err := netip.ParseAddr(text)
			if withPort, portErr := netip.ParseAddrPort(text); portErr == nil {
				destination = withPort.Addr()
			} else if err != nil {
				return fmt.Errorf("%q is no group or address; write one like 239.1.2.3", text)
			}
			query.Set("destination", destination.String())
		}
		client, err := file.client(cmd.Context())
		if err != nil {
			return err
		}
		switch trace, err := admin.Get[gateway.Trace](cmd.Context(), client, admin.RouteTrace, query); {
		case err != nil:
			return err
		case len(trace.Sent)+len(trace.Received) == 0:
			return errors.New("no such flow started here or arrived with a trail in the last minute; send some, with 'trail: true' in the origin's config")
		case asJSON:
			return printJSON(cmd.OutOrStdout(), trace)
		case dot:
			render.TraceDOT(cmd.OutOrStdout(), trace)
		default:
			render.Trace(cmd.OutOrStdout(), trace)
		}
		return nil
	}
	return cmd
}
