package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/ibfproto"
	"github.com/ibfgw/ibfgw/internal/build"
)

// version is set by the Makefile.
var version string

func newVersionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version of the program and of its wire format",
		Example: "  ibfgw version",
		Args:    atMost(0),
		Run: func(cmd *cobra.Command, _ []string) {
			fmt.Fprintf(cmd.OutOrStdout(), "ibfgw %s (shim version %d, %s, %s/%s)\n",
				build.Version, ibfproto.Version, runtime.Version(), runtime.GOOS, runtime.GOARCH)
		},
	}
}
