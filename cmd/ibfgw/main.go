// Command ibfgw carries IP multicast across networks that have none.
package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/ibfgw/ibfgw/internal/build"
)

func main() {
	build.Version = cmp.Or(version, build.Version)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// After the first signal, a second one ends the process at once.
	context.AfterFunc(ctx, stop)
	err := newRootCommand().ExecuteContext(ctx)
	stop()
	if err != nil {
		// Joined errors come on several lines, and a failure is one.
		fmt.Fprintln(os.Stderr, "ibfgw:", strings.ReplaceAll(err.Error(), "\n", "; "))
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
		Args:          atMost(0),
		RunE:          showHelp,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see '%s --help'", err, cmd.CommandPath())
	})
	root.AddCommand(
		newDemoCommand(), newInitCommand(), newCACommand(), newCheckCommand(), newRunCommand(),
		newStatusCommand(), newWebCommand(), newHealthCommand(), newDoctorCommand(), newTopologyCommand(), newTraceCommand(), newCaptureCommand(),
		newReloadCommand(), newRekeyCommand(), newSendCommand(), newListenCommand(), newHookCommand(),
		newEvalCommand(), newPlanCommand(), newVersionCommand(),
	)
	addCompletion(root)
	addHelp(root)
	return root
}

// addHelp adds cobra's own command, and has it fail for an unknown topic.
func addHelp(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	help, _, _ := root.Find([]string{"help"})
	help.Example = "  ibfgw help ca issue"
	help.Args = func(_ *cobra.Command, args []string) error {
		topic, rest, _ := root.Find(args) // it fails only for a root with no Args
		return atMost(0)(topic, rest)
	}
}

// addCompletion adds cobra's own command, and the examples that it lacks.
func addCompletion(root *cobra.Command) {
	root.InitDefaultCompletionCmd()
	completion, _, _ := root.Find([]string{"completion"})
	completion.Example = "  source <(ibfgw completion bash)"
	completion.Args, completion.RunE = atMost(0), showHelp
	for _, shell := range completion.Commands() {
		shell.Example, shell.Args = "  ibfgw completion "+shell.Name(), atMost(0)
	}
}
