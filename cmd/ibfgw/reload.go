package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/internal/admin"
)

func newReloadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "reload",
		Short:   "Have the gateway read its config again, as SIGHUP does, and fail if it refuses",
		Example: "  ibfgw reload --config berlin.yaml",
		Args:    atMost(0),
	}
	file := addConfigFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := file.client(cmd.Context())
		if err != nil {
			return err
		}
		path, err := admin.Get[string](cmd.Context(), client, admin.RouteReload, nil)
		if errors.Is(err, admin.ErrNoRoute) {
			return errors.New("this gateway is an older release, or part of another program; reload it its own way, such as by SIGHUP")
		} else if err != nil {
			return err
		}
		fmt.Fprintln(cmd.OutOrStdout(), "reloaded", path)
		return nil
	}
	return cmd
}
