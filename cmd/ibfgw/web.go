package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/web"
	"github.com/ibfgw/ibfgw/gateway"
	"github.com/ibfgw/ibfgw/internal/admin"
)

func newWebCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "web",
		Short:   "Serve a read-only page that draws the overlay, live, as a running gateway sees it",
		Example: "  ibfgw web --config berlin.yaml\n  ibfgw web --config berlin.yaml --listen 127.0.0.1:8080",
		Args:    atMost(0),
	}
	file, address := addConfigFlag(cmd), addListenFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := file.client(cmd.Context())
		if err != nil {
			return err
		}
		if err := client.Reach(cmd.Context()); err != nil {
			return err
		}
		listener, err := web.Listen(*address)
		if err != nil {
			return err
		}
		return servePage(cmd.Context(), cmd, listener, func(ctx context.Context) (gateway.Status, error) {
			return admin.Get[gateway.Status](ctx, client, admin.RouteStatus, nil)
		})
	}
	return cmd
}

func addListenFlag(cmd *cobra.Command) (address *string) {
	return cmd.Flags().String("listen", web.DefaultAddress, "the page's `address`; it has no login, so keep it on loopback")
}

func servePage(ctx context.Context, cmd *cobra.Command, listener *web.Listener, source web.Source) error {
	if listener.Exposed() {
		fmt.Fprintln(cmd.ErrOrStderr(), "ibfgw: the page has no login, so whoever reaches this port can see the overlay's gateways, addresses and streams")
	}
	fmt.Fprintf(cmd.OutOrStdout(), "The page is at %s until you interrupt this.\n", listener.URL())
	return listener.Serve(ctx, source)
}
