// Command ibfgw carries IP multicast across networks that have none.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// After the first signal, a second one ends the process at once.
	context.AfterFunc(ctx, stop)
	err := newRootCommand().ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "ibfgw:", err)
		os.Exit(1)
	}
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "ibfgw",
		Short:         "IP multicast across clouds, containers and sites that have none",
		Example:       "  ibfgw demo\n  ibfgw run --config berlin.yaml",
		SilenceUsage:  true,
		SilenceErrors: true,
		// Suggestions take several lines, and a failure is one.
		DisableSuggestions: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see '%s --help'", err, cmd.CommandPath())
	})
	root.AddCommand(
		newEvalCommand(),
		newPlanCommand(),
		newVersionCommand(),
	)
	return root
}
