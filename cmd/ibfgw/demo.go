package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/demo"
	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/web"
	"github.com/ibfgw/ibfgw/gateway"
)

func newDemoCommand() *cobra.Command {
	var withPage bool
	cmd := &cobra.Command{
		Use:     "demo",
		Short:   "Run seven gateways in one process on loopback; needs no root, and ends by itself",
		Example: "  ibfgw demo\n  ibfgw demo --web",
		Args:    atMost(0),
	}
	cmd.Flags().BoolVar(&withPage, "web", false, "keep streams running behind a page, until interrupted")
	address := addListenFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !withPage {
			if cmd.Flags().Changed("listen") {
				return errors.New("--listen is the page's address; add --web")
			}
			return demo.Run(cmd.Context(), cmd.OutOrStdout())
		}
		listener, err := web.Listen(*address)
		if err != nil {
			return err
		}
		defer listener.Close()
		return demo.Exhibit(cmd.Context(), cmd.OutOrStdout(), func(ctx context.Context, origin *gateway.Gateway) error {
			return servePage(ctx, cmd, listener, func(context.Context) (gateway.Status, error) { return origin.Status(), nil })
		})
	}
	return cmd
}
