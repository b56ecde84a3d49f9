package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/cmd/ibfgw/internal/scaffold"
)

func newInitCommand() *cobra.Command {
	var (
		overlay   scaffold.Overlay
		subnets   []string
		ifMissing bool
	)
	cmd := &cobra.Command{
		Use:   "init SITE[=HOST[:PORT]]...",
		Short: "Write a CA, and a folder with a certificate and a commented config for each site",
		Long: `Init makes a first overlay. Give each site that others can reach its host, and a port if that is not
4254. A site with no host, such as one behind NAT, only dials. Copy each site's folder to its
machine, and keep the pki folder to yourself.`,
		Example: `  ibfgw init --dir overlay berlin=berlin.example.net paris=203.0.113.7 laptop
  ibfgw init --dir trial --mode userspace a=127.0.0.1:4254 b=127.0.0.1:4255`,
	}
	flags := cmd.Flags()
	flags.StringVar(&overlay.Dir, "dir", "overlay", "the `folder` to write to")
	flags.StringVar(&overlay.Mode, "mode", "tun", "tun, tap or userspace")
	flags.StringSliceVar(&subnets, "subnet", []string{"198.18.0.0/16", "fd18::/64"}, "a `prefix` from which each site gets an address; repeat for more")
	flags.BoolVar(&overlay.KeepDevice, "keep-device", false, "leave the device in place across restarts, as a sidecar should")
	flags.BoolVar(&ifMissing, "if-missing", false, "do nothing if every site has its config already")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if len(args) == 0 {
			return errors.New("name the sites, as in 'ibfgw init berlin=berlin.example.net paris'")
		}
		if overlay.Subnets, err = parsePrefixes("subnet", subnets, "198.18.0.0/16"); err != nil {
			return err
		}
		if overlay.Sites = scaffold.ParseSites(args); ifMissing && overlay.Exists() {
			fmt.Fprintln(cmd.OutOrStdout(), "every site has its config already")
			return nil
		}
		return overlay.Write(cmd.OutOrStdout())
	}
	return cmd
}
